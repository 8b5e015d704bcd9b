site_name: acquire
site_dir: build/site
use_directory_urls: false  # so that the built pages also open from a folder
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it would be loaded from another host

extra_css: [manual.css]

nav:
  - index.md
  - Recipes:
      - recipes/first-calibration.md
      - recipes/python-sweep.md
      - recipes/verify-a-multimeter.md
      - recipes/adc-board.md
      - recipes/transmitter-or-supply.md
      - recipes/voltage-reference.md
      - recipes/sine.md
      - recipes/mqtt-alarm.md
      - recipes/your-own-file.md
      - recipes/your-own-instrument.md
  - Reference:
      - glossary.md
      - reference/commands.md
      - reference/python-interface.md
      - reference/bench-file.md
      - reference/python.md
      - run-file.md
  - Instruments:
      - reference/instruments.md
      - reference/instrument-files.md
      - reference/model-data.md
      - reference/simulators.md
  - Calibration:
      - reference/verification.md
      - reference/budget.md
      - reference/items.md
      - reference/certificates.md
      - reference/dcc.md
  - Sampling:
      - reference/sampling.md
      - reference/live-page.md
      - reference/mqtt.md
  - Analysis:
      - reference/files.md
      - reference/fitting.md
      - reference/retiming.md
      - reference/corrections.md
      - reference/uncertainty.md
      - reference/metrology.md
  - Explanation:
      - explanation/safety.md
      - explanation/mathematics.md
      - explanation/audit.md
      - figures.md
      - architecture.md
