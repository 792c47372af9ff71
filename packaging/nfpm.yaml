# For packaging/build-deb, which sets the variables.
name: mayday
version: ${VERSION}
version_schema: none
arch: ${GOARCH}
section: comm
maintainer: The Mayday maintainers
description: |
  Emergency-call core of an IMS network
  The P-CSCF, E-CSCF and LRF of 3GPP TS 24.229, in one program.
depends: [passwd, procps]
contents:
  - {src: "${BINARY}", dst: /usr/bin/mayday, expand: true, file_info: {mode: 0755}}
  - {src: packaging/mayday.service, dst: /lib/systemd/system/mayday.service, file_info: {mode: 0644}}
  - {src: packaging/mayday.yaml, dst: /etc/mayday/mayday.yaml, type: config|noreplace, file_info: {mode: 0644}}
  - {src: packaging/alerts.yaml, dst: /usr/share/mayday/alerts.yaml}
  - {src: internal/ops/admin/openapi.yaml, dst: /usr/share/mayday/openapi.yaml}
  - {src: README.md, dst: /usr/share/doc/mayday/README.md}
  - {src: docs, dst: /usr/share/doc/mayday/docs, type: tree}
  - {src: examples/mayday.yaml, dst: /usr/share/doc/mayday/examples/mayday.yaml}
  - {src: examples/areas.geojson, dst: /usr/share/doc/mayday/examples/areas.geojson}
  - {src: examples/cells.csv, dst: /usr/share/doc/mayday/examples/cells.csv}
scripts:
  postinstall: packaging/postinst
  preremove: packaging/prerm
