format: jb-book
root: book/index
parts:
  - caption: Start here
    chapters:
      - file: book/scorecard
      - file: book/primer
  - caption: Five papers
    chapters:
      - file: book/survey
      - file: book/markov-meco
      - file: book/block-renewal
      - file: book/map3
      - file: book/departures
  - caption: Beyond the papers
    chapters:
      - file: book/traces
      - file: book/networks
  - caption: Manual
    chapters:
      - file: book/manual/add-a-chapter
      - file: book/references
