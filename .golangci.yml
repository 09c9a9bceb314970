version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocritic
    - intrange
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
    - wastedassign
  settings:
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    nolintlint:
      require-explanation: true
      require-specific: true
    depguard:
      rules:
        engine:
          files: ["**/mcast/**", "!$test"]
          deny:
            - {pkg: github.com/phloem-router/phloem/rib, desc: the engine is told about routes}
            - {pkg: github.com/phloem-router/phloem/router, desc: imports point from router to mcast}
            - {pkg: os, desc: the engine does not touch the operating system}
            - {pkg: sync, desc: one goroutine owns the engine}
        rib:
          files: ["**/rib/**"]
          deny:
            - {pkg: github.com/phloem-router/phloem/mcast, desc: the RIB knows nothing of multicast state}
            - {pkg: github.com/phloem-router/phloem/router, desc: imports point from router to rib}
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable:
    - gofmt
