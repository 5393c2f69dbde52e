"""Blocks that run a stage on records."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

from .records import RecordType
from .stream import Batch, FlushingBlock, StreamBlock


class RecordMap(StreamBlock):
    """Calls `step` with one record from each input, and sends on the one that it returns.

    `expect` sees each batch of the first input beforehand.
    """

    def __init__(
        self,
        name: str,
        takes: Sequence[RecordType[Any]],
        gives: RecordType[Any],
        step: Callable[..., Any],
        expect: Callable[[Sequence[Any]], None] | None = None,
    ) -> None:
        def process(inputs: Batch) -> list[Batch]:
            records = [kind.unpack(items) for kind, items in zip(takes, inputs, strict=True)]
            if expect:
                expect(records[0])
            return gives.pack(map(step, *records))

        super().__init__(name, [kind.item for kind in takes], [gives.item], process)


class HoldingStage(Protocol):
    def push_many(self, records: Sequence[Any], /) -> Iterable[Any]: ...

    def flush(self) -> Iterable[Any]: ...


class RecordStage(FlushingBlock):
    """Runs a stage that may hold records back."""

    def __init__(
        self,
        name: str,
        takes: RecordType[Any],
        gives: RecordType[Any],
        stage: HoldingStage,
        fed_by: FlushingBlock | None = None,
    ) -> None:
        def push(inputs: Batch) -> list[Batch]:
            return gives.pack(stage.push_many(takes.unpack(inputs[0])))

        super().__init__(
            name, [takes.item], [gives.item], push, lambda: gives.pack(stage.flush()), fed_by=fed_by
        )
