id: stcdma_carrier_detector
label: Carrier Detector
category: '[STCDMA]/Uplink'
flags: [python]

parameters:
- id: profile
  label: Profile
  dtype: raw
  default: profile
  hide: part
- id: antennas
  label: Receive antennas
  dtype: int
  default: '1'
- id: users
  label: Codes handed out
  dtype: raw
  default: None
- id: wanted
  label: Wanted users
  dtype: int_vector
  default: '[0]'
- id: detector
  label: Detector
  dtype: enum
  default: refined
  options: [refined, mmse, zf]
  option_labels: [Refined MMSE, MMSE as printed, ZF as printed]

inputs:
- label: estimates
  dtype: byte
  vlen: ${ stcdma._ports.estimated_frame_type(profile, antennas, users).item_bytes }

outputs:
- label: soft
  dtype: byte
  vlen: ${ stcdma._ports.soft_frame_type(len(wanted)).item_bytes }

asserts:
- ${ profile.waveform == 'ds-uplink' }
- ${ 1 <= antennas <= 4 }
- ${ users is None or 1 <= users <= profile.max_users }
- ${ 0 < len(wanted) == len(set(wanted)) }
- ${ 0 <= min(wanted) and max(wanted) < (users or profile.max_users) }

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.CarrierDetector(${profile}, ${wanted}, antennas=${antennas}, users=${users},
        detector='${detector}')

documentation: |-
  For ds-uplink. Separates the users with linear filters, and follows each one's carrier with a
  phase loop. Gives soft symbols with their noise variance.

  Detector: the refined MMSE fits its filter to the decisions. The printed MMSE cancels part of its
  own signal, which holds its SINR near 10 dB.

  Wanted users: give the packet decoder the same list.

  Codes handed out: users 0 to this number less one may transmit. None means all the profile's
  codes. Give every stage of a receiver the same value.

file_format: 1
