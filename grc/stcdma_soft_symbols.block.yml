id: stcdma_soft_symbols
label: Soft Symbols
category: '[STCDMA]/Receive'
flags: [python]

parameters:
- id: users
  label: Detector's user count
  dtype: int
  default: '1'
- id: row
  label: Row
  dtype: int
  default: '0'

inputs:
- label: soft
  dtype: byte
  vlen: ${ stcdma._ports.soft_frame_type(users).item_bytes }

outputs:
- label: symbols
  dtype: complex
- label: variance
  dtype: float

asserts:
- ${ 0 <= row < users }

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.SoftSymbols(${users}, ${row})

documentation: |-
  Turns a detector's output into plain streams, for a constellation sink, a file or a decoder of
  your own: the data symbols of one user, and each one's noise variance.

  Row: the user's place in the detector's list.

file_format: 1
