id: stcdma_packet_decoder
label: Packet Decoder
category: '[STCDMA]/Receive'
flags: [python]

parameters:
- id: profile
  label: Profile
  dtype: raw
  default: profile
  hide: part
- id: wanted
  label: Wanted users
  dtype: int_vector
  default: '[0]'

inputs:
- label: soft
  dtype: byte
  vlen: ${ stcdma._ports.soft_frame_type(len(wanted)).item_bytes }

outputs:
- domain: message
  id: pdus
  optional: true
- domain: message
  id: status
  optional: true

asserts:
- ${ 0 < len(wanted) == len(set(wanted)) }
- ${ 0 <= min(wanted) and max(wanted) < profile.max_users }

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.PacketDecoder(${profile}, ${wanted})

documentation: |-
  Sends each packet whose CRC holds as a PDU, with 'user' and 'sequence' in its metadata.

  Wanted users: the same list as the detector's.

  Every eight frames, a status dictionary for each user gives lock, offsets, SINR, rank and packet
  counts.

file_format: 1
