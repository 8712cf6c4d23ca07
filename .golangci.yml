version: "2"
run:
  build-tags: [xen, faults, ui, tools, glpk]
  allow-serial-runners: true
linters:
  default: standard
  enable: [bodyclose, copyloopvar, errorlint, misspell, nolintlint, revive, unconvert, usestdlibvars]
  settings:
    misspell:
      ignore-rules: [cancelled]
  exclusions:
    presets: [std-error-handling]
    rules:
      # These words warn other modules off a name that we still use ourselves.
      - linters: [staticcheck]
        text: "SA1019: .* is deprecated: internal to vcsched"
formatters:
  enable: [gofmt]
