format: jb-book
root: book/index
parts:
  - caption: Start here
    chapters:
      - file: book/scorecard
      - file: book/notation
  - caption: Primer
    numbered: 1
    chapters:
      - file: book/phase-type
      - file: book/primer
      - file: book/superposition
      - file: book/qbd
  - caption: Five papers
    numbered: 1
    chapters:
      - file: book/survey
      - file: book/survey-distributions
      - file: book/survey-two-states
      - file: book/survey-likelihood
      - file: book/markov-meco
      - file: book/block-renewal
      - file: book/map3
      - file: book/departures
  - caption: Beyond the papers
    numbered: 1
    chapters:
      - file: book/traces
      - file: book/networks
  - caption: Manual
    chapters:
      - file: book/manual/quick-start
      - file: book/manual/rerunning
      - file: book/manual/your-trace
      - file: book/manual/fitting-traces
      - file: book/manual/networks
      - file: book/manual/simulation
      - file: book/manual/commands
      - file: book/manual/api
      - file: book/manual/formats
      - file: book/manual/equivalents
      - file: book/manual/benchmarks
      - file: book/manual/add-a-chapter
      - file: book/manual/citing
      - file: book/references
