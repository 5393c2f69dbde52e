id: stcdma_channel_emulator
label: Channel Emulator
category: '[STCDMA]/Channel'
flags: [python]

parameters:
- id: profile
  label: Profile
  dtype: raw
  default: profile
  hide: part
- id: users
  label: Downlink users
  dtype: int
  default: '1'
  hide: part
- id: others_db
  label: Other users (dB)
  dtype: real
  default: '0'
  hide: part
- id: es_n0_db
  label: Es/N0 (dB)
  dtype: real
  default: '20'
- id: rx_antennas
  label: Receive antennas
  dtype: int
  default: '1'
  hide: part
- id: tx_antennas
  label: Antennas a transmitter
  dtype: int
  default: profile.tx_antennas
  hide: part
- id: path_delays
  label: Path delays (samples)
  dtype: real_vector
  default: '[0, 1.4, 3.7]'
  hide: part
- id: path_gains_db
  label: Path gains (dB)
  dtype: real_vector
  default: '[0, -3, -6]'
  hide: part
- id: rayleigh
  label: Rayleigh start
  dtype: bool
  default: 'False'
  hide: part
- id: doppler
  label: Doppler (cycles/sample)
  dtype: real
  default: '0'
- id: carrier_offset
  label: Carrier offset (cycles/sample)
  dtype: real
  default: '0'
- id: clock_offset_ppm
  label: Clock offset (ppm)
  dtype: real
  default: '0'
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: transmitters
  label: Transmitters
  category: Uplink
  dtype: int
  default: '1'
  hide: part
- id: transmitter_powers_db
  label: Powers (dB)
  category: Uplink
  dtype: real_vector
  default: '[]'
  hide: part
- id: transmitter_delays
  label: Delays (samples)
  category: Uplink
  dtype: real_vector
  default: '[]'
  hide: part
- id: transmitter_offsets
  label: Carrier offsets (cycles/sample)
  category: Uplink
  dtype: real_vector
  default: '[]'
  hide: part
- id: intercell_db
  label: Neighbour cell (dB)
  category: Interference
  dtype: raw
  default: "float('-inf')"
  hide: part
- id: narrowband_db
  label: Narrowband (dB)
  category: Interference
  dtype: raw
  default: "float('-inf')"
  hide: part
- id: narrowband_frequency
  label: Narrowband frequency
  category: Interference
  dtype: real
  default: '0.1'
  hide: part
- id: narrowband_bandwidth
  label: Narrowband bandwidth
  category: Interference
  dtype: real
  default: '0'
  hide: part
- id: impulse_db
  label: Impulses (dB)
  category: Interference
  dtype: raw
  default: "float('-inf')"
  hide: part
- id: impulse_rate
  label: Impulses a sample
  category: Interference
  dtype: real
  default: '1e-4'
  hide: part
- id: impulse_samples
  label: Impulse length (samples)
  category: Interference
  dtype: int
  default: '8'
  hide: part
- id: gain_db
  label: Gain (dB)
  category: Radio
  dtype: real
  default: '0'
  hide: part
- id: dc
  label: DC offset
  category: Radio
  dtype: real
  default: '0'
  hide: part
- id: adc_bits
  label: 'Converter bits (0: exact)'
  category: Radio
  dtype: int
  default: '0'
  hide: part
- id: gap_rate
  label: Gaps a sample
  category: Radio
  dtype: real
  default: '0'
  hide: part
- id: gap_samples
  label: Mean gap (samples)
  category: Radio
  dtype: int
  default: '2000'
  hide: part
- id: tag_gaps
  label: Tag gaps
  category: Radio
  dtype: bool
  default: 'False'
  hide: part

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ transmitters * tx_antennas }

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ rx_antennas }

asserts:
- ${ 1 <= rx_antennas <= 4 }
- ${ 1 <= tx_antennas <= 2 }
- ${ 1 <= users <= 64 }
- ${ 1 <= transmitters <= 64 }
- ${ 1 <= len(path_delays) <= 64 and 0 <= min(path_delays) and max(path_delays) <= 1024 }
- ${ len(path_gains_db) in (0, len(path_delays)) }
- ${ len(transmitter_powers_db) in (0, transmitters) }
- ${ len(transmitter_delays) in (0, transmitters) }
- ${ len(transmitter_offsets) in (0, transmitters) }
- ${ 0 <= doppler <= 5e-4 }
- ${ abs(carrier_offset) <= 0.5 }
- ${ abs(clock_offset_ppm) <= 1000 }
- ${ 0 <= adc_bits <= 24 }
- ${ 0 <= gap_rate <= 0.01 }
- ${ 1 <= gap_samples <= 10**9 }
- ${ es_n0_db >= -200 }
- ${ others_db <= 200 }
- ${ max(intercell_db, narrowband_db, impulse_db) <= 200 }
- ${ abs(narrowband_frequency) <= 0.5 }
- ${ 0 <= narrowband_bandwidth <= 0.25 }
- ${ 0 <= impulse_rate <= 0.1 }
- ${ 1 <= impulse_samples <= 10000 }
- ${ abs(gain_db) <= 200 }
- ${ abs(dc) <= 1e6 }
- ${ 0 <= seed < 2**64 }

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.ChannelEmulator(
        ${profile},
        wanted_share=stcdma.power_share(${users}, ${others_db}),
        es_n0_db=${es_n0_db},
        rx_antennas=${rx_antennas},
        tx_antennas=${tx_antennas},
        path_delays=${path_delays},
        path_gains_db=${path_gains_db},
        rayleigh=${rayleigh},
        doppler=${doppler},
        carrier_offset=${carrier_offset},
        clock_offset_ppm=${clock_offset_ppm},
        seed=${seed},
        transmitters=${transmitters},
        transmitter_powers_db=${transmitter_powers_db},
        transmitter_delays=${transmitter_delays},
        transmitter_offsets=${transmitter_offsets},
        intercell_db=${intercell_db},
        narrowband_db=${narrowband_db},
        narrowband_frequency=${narrowband_frequency},
        narrowband_bandwidth=${narrowband_bandwidth},
        impulse_db=${impulse_db},
        impulse_rate=${impulse_rate},
        impulse_samples=${impulse_samples},
        gain_db=${gain_db},
        dc=${dc},
        adc_bits=${adc_bits},
        gap_rate=${gap_rate},
        gap_samples=${gap_samples},
        tag_gaps=${tag_gaps},
    )
  callbacks:
  - set_load(${users}, ${others_db})
  - "update(**{'es_n0_db': ${es_n0_db}})"
  - "update(**{'doppler': ${doppler}})"
  - "update(**{'carrier_offset': ${carrier_offset}})"
  - "update(**{'clock_offset_ppm': ${clock_offset_ppm}})"
  - "update(**{'transmitter_powers_db': ${transmitter_powers_db}})"
  - "update(**{'transmitter_offsets': ${transmitter_offsets}})"
  - "update(**{'intercell_db': ${intercell_db}})"
  - "update(**{'narrowband_db': ${narrowband_db}})"
  - "update(**{'narrowband_frequency': ${narrowband_frequency}})"
  - "update(**{'narrowband_bandwidth': ${narrowband_bandwidth}})"
  - "update(**{'impulse_db': ${impulse_db}})"
  - "update(**{'impulse_rate': ${impulse_rate}})"
  - "update(**{'gain_db': ${gain_db}})"
  - "update(**{'dc': ${dc}})"
  - "update(**{'adc_bits': ${adc_bits}})"
  - "update(**{'gap_rate': ${gap_rate}})"
  - "update(**{'gap_samples': ${gap_samples}})"
  - "update(**{'tag_gaps': ${tag_gaps}})"

documentation: |-
  A seeded radio channel: fading multipath, carrier and clock offset, noise, interference, and a
  radio's DC, quantisation and lost samples. Times are in samples and frequencies in cycles a sample.

  Es/N0 is the wanted user's, at each receive antenna. On a downlink, give Downlink users and Other
  users the transmitter's values, so that the block knows that user's share of the power.
  Interference levels are over that user's power; float('-inf') is off.

  Each path starts at its given gain with a random phase, or, with Rayleigh start, at a random gain.
  With a Doppler shift, every path of every pair of antennas fades independently.

  For an uplink, set Transmitters. Each gets its own channel, and its antennas are adjacent inputs.
  Es/N0 is then that of a transmitter at 0 dB.

  Every level, offset and rate can change while running.

file_format: 1
