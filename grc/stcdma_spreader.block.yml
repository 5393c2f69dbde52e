id: stcdma_spreader
label: Spreader
category: '[STCDMA]/Transmit'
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
- id: powers_db
  label: Powers (dB)
  dtype: real_vector
  default: '[0]'

inputs:
- label: coded
  dtype: complex
  vlen: 500
  multiplicity: ${ len(users) }

outputs:
- label: chips
  dtype: complex
  vlen: ${ 500 * profile.chips }

asserts:
- ${ not profile.is_uplink }
- ${ 0 < len(users) == len(set(users)) }
- ${ 0 <= min(users) and max(users) < profile.max_users }
- ${ len(powers_db) == len(users) }

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.Spreader(${profile}, ${users}, ${powers_db})
  callbacks:
  - set_powers_db(${powers_db})

documentation: |-
  Spreads each downlink user with its two codes, and adds them up. There is one input for each
  user, in the order given. It ends when the first input does.

  Powers: one for each user. Only the differences count, because the total is constant. They can
  change while running, and float('-inf') silences a user.

file_format: 1
