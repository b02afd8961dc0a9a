version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errname
    - errorlint
    - forbidigo
    - gocritic
    - intrange
    - misspell
    - nilnesserr
    - nolintlint
    - predeclared
    - revive
    - rowserrcheck
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    forbidigo:
      forbid:
        - pattern: ^synctest\.Test$
          msg: use bubble.Test, which does not crash the race detector
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    rules:
      # Examples are read as documentation, and defer Close as programs do.
      - path: example.*_test\.go
        linters: [errcheck]
        source: defer .*\.Close\(\)
      # The README's loader names its context, so that a reader can add gorge.AddTags to it.
      - path: quickstart/main\.go
        linters: [revive]
        text: unused-parameter
      # The manual quotes these tests, whose TestMain keeps them on one thread.
      - path: recipes/.*_test\.go
        linters: [forbidigo]

formatters:
  enable:
    - gofmt
    - goimports

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

run:
  allow-parallel-runners: true
