id: stcdma_packet_framer
label: Packet Framer
category: '[STCDMA]/Transmit'
flags: [python]

parameters:
- id: profile
  label: Profile
  dtype: raw
  default: profile
  hide: part
- id: user
  label: User
  dtype: int
  default: '0'
- id: source
  label: Send
  dtype: enum
  default: pdus
  options: [pdus, file, text]
  option_labels: [PDUs, A file, Text]
- id: path
  label: File
  dtype: file_open
  default: ''
  hide: ${ 'none' if source == 'file' else 'all' }
- id: text
  label: Text
  dtype: string
  default: Hello
  hide: ${ 'none' if source == 'text' else 'all' }

inputs:
- domain: message
  id: pdus
  optional: true
  hide: ${ source != 'pdus' }

outputs:
- label: symbols
  dtype: complex
  vlen: 250

asserts:
- ${ 0 <= user < profile.max_users }
- ${ source != 'file' or len(path) > 0 }

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.PacketFramer(${profile}, ${user}, payload=${ {'pdus': 'None', 'file': str(path), 'text': '(' + str(text) + ').encode()'}[str(source)] })

documentation: |-
  Makes one user's packets, with sequence number, CRC, whitening and error correction, and puts
  their symbols into frames with pilots. An output item is one frame.

  User: whose pilots and whitening the frames get. Give the spreader or modulator the same number.

  Send: with PDUs the block runs for ever, and sends idle packets while it has no data. A PDU
  longer than the profile's packets goes out as several. With a file or text it sends that and
  ends.

file_format: 1
