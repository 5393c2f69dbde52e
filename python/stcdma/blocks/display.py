"""A receiver's dashboard, built from GNU Radio's Qt sinks."""

from typing import Any

from gnuradio import blocks, gr, qtgui
from gnuradio.fft import window
from PyQt5 import QtCore, QtWidgets, sip

from ..errors import check_number
from ..phy.layout import DATA_SYMBOLS
from ..phy.profile import Profile
from ..phy.soft import DISPLAY_POINTS
from .status_plots import HISTORY_POINTS, UPDATE_SECONDS, StatusPlots
from .stream import SAMPLE, signature

_WIDGET: Any = QtWidgets.QWidget
_FFT_SIZE = 512
_COLUMNS = 3
_COLOURS = ("blue", "red")


class ReceiverDisplay(gr.hier_block2):  # type: ignore[misc]
    """One antenna's samples and a receiver's `status` in; `widget` shows them.

    It plots the spectrum, and for `user` the constellation, eigenvalues, channel, SINR and packet
    loss. A QApplication must exist first.
    """

    def __init__(self, profile: Profile, user: int = 0, *, sample_rate: float = 1e6) -> None:
        profile.check_user(user)
        super().__init__("stcdma_receiver_display", signature([SAMPLE]), signature([]))
        self._spectrum = spectrum = _spectrum()
        self.set_sample_rate(sample_rate)
        self._plots = plots = StatusPlots(user)
        self.message_port_register_hier_in("status")
        self.msg_connect(self, "status", plots, "status")

        history = (
            HISTORY_POINTS,
            -UPDATE_SECONDS * (HISTORY_POINTS - 1),
            UPDATE_SECONDS,
            "Time (s)",
        )
        band = (DISPLAY_POINTS, -0.5, 1 / DISPLAY_POINTS, "Frequency (cycles/sample)")
        antennas = [f"TX {number + 1}" for number in range(profile.tx_antennas)]
        constellation = _constellation()
        eigenvalues = _curves("Eigenvalues", (DISPLAY_POINTS, 1, 1, "Index"), "dB", (-50, 5))
        channel = _curves("Estimated channel", band, "dB", (-30, 5), antennas)
        sinr = _curves("SINR", history, "dB", (0, 40))
        loss = _curves("Packet loss", history, "%", (-5, 105))
        self.connect(self, spectrum)
        self.connect(
            (plots, 0), blocks.vector_to_stream(SAMPLE.itemsize, DATA_SYMBOLS), constellation
        )
        second = (
            (channel, 1) if antennas[1:] else blocks.null_sink(gr.sizeof_float * DISPLAY_POINTS)
        )
        for port, sink in enumerate([eigenvalues, channel, second, sinr, loss], 1):
            self.connect((plots, port), sink)

        self.widget = QtWidgets.QWidget()
        self._label = QtWidgets.QLabel()
        grid = QtWidgets.QGridLayout(self.widget)
        grid.addWidget(self._label, 0, 0, 1, _COLUMNS)
        for index, sink in enumerate([spectrum, eigenvalues, channel, constellation, sinr, loss]):
            row, column = divmod(index, _COLUMNS)
            plot: Any = sip.wrapinstance(sink.qwidget(), _WIDGET)
            plot.setMinimumSize(320, 240)
            plot.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)
            grid.addWidget(plot, row + 1, column)
            grid.setRowStretch(row + 1, 1)
            grid.setColumnStretch(column, 1)
        self._timer = QtCore.QTimer(self.widget)
        self._timer.timeout.connect(self._show_text)
        self._timer.start(round(2000 * UPDATE_SECONDS))
        self._show_text()

    def set_sample_rate(self, sample_rate: float) -> None:
        check_number("sample_rate", sample_rate, 1, 1e12)
        self._sample_rate = sample_rate
        self._spectrum.set_frequency_range(0, sample_rate)

    def _show_text(self) -> None:
        history = self._plots.history
        status = history.status
        parts = [f'<b>User {status.user}: <font color="darkorange">searching</font></b>']
        if history.is_locked:
            parts = [
                f'<b>User {status.user}: <font color="green">locked</font></b>',
                f"SINR {status.sinr_db:.1f} dB",
                f"carrier {status.carrier_offset * self._sample_rate / 1e3:+.2f} kHz",
                f"clock {status.clock_offset_ppm:+.1f} ppm",
                f"rank {status.rank}",
            ]
        parts.append(f"{status.packets:,} packets, {status.lost_packets:,} lost")
        parts.append(f"{history.overflows:,} overflows")
        self._label.setText(" &nbsp;|&nbsp; ".join(parts))


def _spectrum() -> Any:
    sink = qtgui.freq_sink_c(_FFT_SIZE, window.WIN_HANN, 0, 1, "Spectrum", 1, None)
    sink.set_update_time(UPDATE_SECONDS)
    sink.set_fft_average(0.1)
    sink.set_y_axis(-100, -20)
    sink.set_y_label("dB", "")
    sink.enable_grid(True)
    sink.disable_legend()
    return sink


def _constellation() -> Any:
    sink = qtgui.const_sink_c(DATA_SYMBOLS, "Constellation", 1, None)
    sink.set_update_time(UPDATE_SECONDS / 2)
    sink.set_x_axis(-1.5, 1.5)
    sink.set_y_axis(-1.5, 1.5)
    sink.enable_grid(True)
    sink.disable_legend()
    return sink


def _curves(
    title: str,
    x_axis: tuple[int, float, float, str],
    unit: str,
    limits: tuple[float, float],
    labels: list[str] | None = None,
) -> Any:
    """`x_axis` is the count of points, the first, the step and the label."""
    names = labels or [title]
    sink = qtgui.vector_sink_f(*x_axis, unit, title, len(names), None)
    sink.set_update_time(UPDATE_SECONDS / 2)
    sink.set_y_axis(*limits)
    sink.enable_grid(True)
    for line, name in enumerate(names):
        sink.set_line_label(line, name)
        sink.set_line_color(line, _COLOURS[line])
        sink.set_line_width(line, 2)
    return sink
