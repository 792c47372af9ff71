version: "2"

linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, gochecknoinits, gocritic, intrange, misspell, nilerr, nolintlint, revive, unconvert, unparam, usestdlibvars]
  settings:
    # Imports point down the list of folders in the architecture page, and roles do not import each other.
    depguard:
      rules:
        base:
          list-mode: lax
          files: ['**/internal/base/**', '!$test']
          deny: [{pkg: mayday/, desc: it is not below this package}]
          allow: [mayday/internal/base]
        sip:
          list-mode: lax
          files: ['**/internal/sip/**', '!$test']
          deny: [{pkg: mayday/, desc: it is not below this package}]
          allow: [mayday/internal/base, mayday/internal/sip]
        ims:
          list-mode: lax
          files: ['**/internal/ims/**', '!$test']
          deny: [{pkg: mayday/, desc: it is not below this package}]
          allow: [mayday/internal/base, mayday/internal/sip, mayday/internal/ims]
        state:
          list-mode: lax
          files: ['**/internal/state/**', '!$test']
          deny: [{pkg: mayday/, desc: it is not below this package}]
          allow: [mayday/internal/base, mayday/internal/sip, mayday/internal/ims, mayday/internal/state]
        psap:
          list-mode: lax
          files: ['**/internal/psap/**', '!$test']
          deny: [{pkg: mayday/, desc: it is not below this package}]
          allow: [mayday/internal/base, mayday/internal/sip, mayday/internal/ims, mayday/internal/state, mayday/internal/psap]
        pcscf:
          list-mode: lax
          files: ['**/internal/role/pcscf/**', '!$test']
          deny: [{pkg: mayday/, desc: it is not below this package}]
          allow: [mayday/internal/base, mayday/internal/sip, mayday/internal/ims, mayday/internal/state, mayday/internal/psap, mayday/internal/role/pcscf]
        ecscf:
          list-mode: lax
          files: ['**/internal/role/ecscf/**', '!$test']
          deny: [{pkg: mayday/, desc: it is not below this package}]
          allow: [mayday/internal/base, mayday/internal/sip, mayday/internal/ims, mayday/internal/state, mayday/internal/psap, mayday/internal/role/ecscf]
        lrf:
          list-mode: lax
          files: ['**/internal/role/lrf/**', '!$test']
          deny: [{pkg: mayday/, desc: it is not below this package}]
          allow: [mayday/internal/base, mayday/internal/sip, mayday/internal/ims, mayday/internal/state, mayday/internal/psap, mayday/internal/role/lrf]
        ue:
          list-mode: lax
          files: ['**/internal/role/ue/**', '!$test']
          deny: [{pkg: mayday/, desc: it is not below this package}]
          allow: [mayday/internal/base, mayday/internal/sip, mayday/internal/ims, mayday/internal/state, mayday/internal/psap, mayday/internal/role/ue]
        config:
          list-mode: lax
          files: ['**/internal/config/**', '!$test']
          deny: [{pkg: mayday/, desc: it is not below this package}]
          allow: [mayday/internal/base, mayday/internal/sip, mayday/internal/ims, mayday/internal/state, mayday/internal/psap, mayday/internal/role, mayday/internal/config]
        node:
          list-mode: lax
          files: ['**/internal/node/**', '!$test']
          deny: [{pkg: mayday/, desc: it is not below this package}]
          allow: [mayday/internal/base, mayday/internal/sip, mayday/internal/ims, mayday/internal/state, mayday/internal/psap, mayday/internal/role, mayday/internal/config, mayday/internal/node]
        ops:
          list-mode: lax
          files: ['**/internal/ops/**', '!$test']
          deny: [{pkg: mayday/, desc: it is not below this package}]
          allow: [mayday/internal/base, mayday/internal/sip, mayday/internal/ims, mayday/internal/state, mayday/internal/psap, mayday/internal/role, mayday/internal/config, mayday/internal/node, mayday/internal/ops]
        sim:
          list-mode: lax
          files: ['**/internal/sim/**', '!$test']
          deny: [{pkg: mayday/, desc: it is not below this package}]
          allow: [mayday/internal/base, mayday/internal/sip, mayday/internal/ims, mayday/internal/state, mayday/internal/psap, mayday/internal/role, mayday/internal/config, mayday/internal/node, mayday/internal/ops, mayday/internal/sim]
    misspell:
      ignore-rules: [centre]
  exclusions:
    presets: [std-error-handling]

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [mayday]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

run:
  build-tags: [long]
  allow-parallel-runners: true
