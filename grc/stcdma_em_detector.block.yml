id: stcdma_em_detector
label: EM Detector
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
- id: weights
  label: Weights
  dtype: enum
  default: unit
  options: [unit, optimised, equal]
  option_labels: [Unit (parallel cancellation), Optimised, Equal]
- id: iterations
  label: Iterations
  dtype: int
  default: '3'

inputs:
- label: matched
  dtype: byte
  vlen: ${ stcdma._ports.matched_frame_type(profile, antennas, users).item_bytes }

outputs:
- label: soft
  dtype: byte
  vlen: ${ stcdma._ports.soft_frame_type(len(wanted)).item_bytes }

asserts:
- ${ profile.waveform == 'sts-uplink' }
- ${ 1 <= antennas <= 4 }
- ${ users is None or 1 <= users <= profile.max_users }
- ${ 0 < len(wanted) == len(set(wanted)) }
- ${ 0 <= min(wanted) and max(wanted) < (users or profile.max_users) }
- ${ 0 <= iterations <= 100 }

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.EmDetector(${profile}, ${wanted}, antennas=${antennas}, users=${users},
        weights='${weights}', iterations=${iterations})
  callbacks:
  - set_iterations(${iterations})

documentation: |-
  For sts-uplink. Estimates all users' channels and bits together by expectation-maximisation
  (Assra, Hamouda & Youssef 2010), starting from an MMSE estimate on the pilots. It measures who
  is on the air, how strongly, and on what carrier. Gives soft bits with their noise variance.

  Weights: each user's share of the residual. Optimised and Equal are the paper's; Unit corrects
  more bits.

  Iterations: 0 stops at the MMSE start. It can change while running.

  Wanted users: give the packet decoder the same list.

  Codes handed out: users 0 to this number less one may transmit. None means all the profile's
  codes. Give every stage of a receiver the same value.

file_format: 1
