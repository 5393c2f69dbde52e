id: stcdma_uplink_synchroniser
label: Uplink Synchroniser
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

inputs:
- label: in
  dtype: complex
  multiplicity: ${ antennas }

outputs:
- label: frames
  dtype: byte
  vlen: ${ stcdma._ports.uplink_frame_type(profile, antennas).item_bytes }
- domain: message
  id: status
  optional: true

asserts:
- ${ profile.is_uplink }
- ${ 1 <= antennas <= 4 }
- ${ users is None or 1 <= users <= profile.max_users }

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.UplinkSynchroniser(${profile}, antennas=${antennas}, users=${users})

documentation: |-
  Finds the frame that an uplink's users share, at any input level, and follows the carrier (to
  +-0.04 cycles a sample) and the clock (to +-100 ppm). Any one user holds the lock. After lost
  samples it acquires again, whether or not they are tagged.

  An output item is one frame of chips. Status messages report each change of lock and the count
  of tagged overflows.

  Codes handed out: users 0 to this number less one may transmit. None means all the profile's
  codes. Give every stage of a receiver the same value.

file_format: 1
