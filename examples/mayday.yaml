# A P-CSCF and an E-CSCF in one process, all on loopback. docs/reference/configuration.md explains each key.
network:
  plmn: "232-01"                   # gives the country, and so its emergency numbers
  numbers:
    "141": urn:service:sos.physician

pcscf:
  listen: 127.0.0.1:5060           # handsets, on UDP and TCP
  core_listen: 127.0.0.1:5062

ecscf:
  listen: 127.0.0.1:5070

routing:
  default: sip:psap@127.0.0.1:5090 # the last resort
  areas:
    - file: areas.geojson
      psap: "sip:{id}@127.0.0.1:5090"
  cells: cells.csv
