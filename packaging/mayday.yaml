# All of this is on loopback. /usr/share/doc/mayday/docs/reference/configuration.md explains each key.
# After a change: mayday check -c /etc/mayday/mayday.yaml, then systemctl reload mayday.
network:
  plmn: "001-01"                   # gives the country, and so its emergency numbers

pcscf:
  listen: 127.0.0.1:5060           # handsets, on UDP and TCP

ecscf:
  listen: 127.0.0.1:5070

routing:
  default: sip:psap@127.0.0.1:5090 # the last resort

admin:
  listen: 127.0.0.1:8080
  token_file: /var/lib/mayday/admin.token

state:
  dir: /var/lib/mayday/state

records:
  dir: /var/lib/mayday/records
