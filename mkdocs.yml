site_name: gridmpc
site_description: Model-predictive operations simulator for power grids with wind and storage
site_dir: outputs/manual
strict: true
use_directory_urls: false # So that it can be read from the disk.
validation: { omitted_files: warn, anchors: warn, unrecognized_links: warn }

theme:
  name: readthedocs
  highlightjs: false # It would be fetched from another host.
  navigation_depth: 2
extra_css: [manual.css]

markdown_extensions:
  - toc: { permalink: true }
  - pymdownx.highlight: { noclasses: true, pygments_style: default }
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            preload_modules: [simulator, controllers]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            docstring_section_style: list

nav:
  - Home: index.md
  - tutorial.md
  - Ask a question:
      - how-to/what-ifs.md
      - sweeps.md
      - studies.md
      - how-to/battery-site.md
      - siting.md
      - long-runs.md
  - Read the results:
      - report.md
      - explain.md
      - settlement.md
      - traces.md
  - Bring your grid and data:
      - scenarios.md
      - systems.md
      - matpower.md
      - networks.md
      - rts-gmlc.md
      - csv.md
      - devices.md
      - forecast-errors.md
      - outages.md
  - Choose how it is operated:
      - simulation.md
      - policies.md
      - forecasts.md
      - commitment.md
      - controllers.md
      - reserves.md
      - risk.md
      - security.md
  - Bring your own method:
      - how-to/forecaster.md
      - own-controller.md
      - how-to/cvxpy.md
      - how-to/stepping.md
  - Solve one optimisation:
      - opf.md
      - commit.md
      - relaxations.md
  - Findings:
      - results.md
      - validation.md
      - speed.md
  - Reference:
      - api.md
      - keys.md
      - equations.md
      - references.md
      - design.md
