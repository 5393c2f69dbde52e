id: stcdma_carrier_estimator
label: Carrier and Channel Estimator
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
- id: estimator
  label: Estimator
  dtype: enum
  default: carrier-subspace
  options: [carrier-subspace, polynomial-search, polynomial-roots]
  option_labels: [Direct search, Polynomial spectrum (slow), Polynomial roots (slow)]

inputs:
- label: frames
  dtype: byte
  vlen: ${ stcdma._ports.uplink_frame_type(profile, antennas).item_bytes }

outputs:
- label: estimates
  dtype: byte
  vlen: ${ stcdma._ports.estimated_frame_type(profile, antennas, users).item_bytes }

asserts:
- ${ profile.waveform == 'ds-uplink' }
- ${ 1 <= antennas <= 4 }
- ${ users is None or 1 <= users <= profile.max_users }

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.CarrierEstimator(${profile}, antennas=${antennas}, users=${users},
        estimator='${estimator}')

documentation: |-
  For ds-uplink. Estimates each user's multipath channel and carrier offset together, blindly,
  from one frame's covariance (Li & Liu 1999).

  Estimator: the direct search runs in real time. The paper's polynomial method takes seconds a frame
  and is for comparison on recordings.

  Codes handed out: users 0 to this number less one may transmit. None means all the profile's
  codes. Give every stage of a receiver the same value.

file_format: 1
