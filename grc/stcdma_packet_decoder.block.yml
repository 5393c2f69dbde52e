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
- id: users
  label: Users
  dtype: int_vector
  default: '[0]'

inputs:
- label: soft
  dtype: byte
  vlen: ${ stcdma._ports.soft_frame_type(len(users)).item_bytes }

outputs:
- domain: message
  id: pdus
  optional: true
- domain: message
  id: status
  optional: true

asserts:
- ${ 0 < len(users) == len(set(users)) }
- ${ 0 <= min(users) and max(users) < profile.max_users }

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.PacketDecoder(${profile}, ${users})

documentation: |-
  Sends each packet whose CRC holds as a PDU, with 'user' and 'sequence' in its metadata. Users
  must be the detector's.

  Every eight frames, a status dictionary for each user gives lock, offsets, SINR, rank and packet
  counts.

file_format: 1
