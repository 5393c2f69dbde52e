id: stcdma_alamouti_encoder
label: Alamouti Encoder
category: '[STCDMA]/Transmit'
flags: [python]

inputs:
- label: symbols
  dtype: complex
  vlen: 250

outputs:
- label: coded
  dtype: complex
  vlen: 500

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.AlamoutiEncoder()

documentation: |-
  Space-time codes one user's frames for two antennas. For the symbols (b0, b1), antenna 0 sends
  b0 and then -conj(b1); antenna 1 sends b1 and then conj(b0).

file_format: 1
