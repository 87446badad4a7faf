site_name: p300dl
site_description: Train, judge and ship the selections of P300 brain-computer interfaces
site_dir: build/site
use_directory_urls: false  # so that the site also opens from a folder
hooks: [scripts/manual_hooks.py]
watch: [p300dl, README.md, CHANGELOG.md]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the theme's own would be fetched from Google
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey, accent: blue }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey, accent: blue }

extra_css: [site.css]

markdown_extensions:
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [scripts/manual_hooks.py:SharedEntries]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Start here: index.md
  - Results and limits: repository/README.md
  - For researchers:
      - "Tutorial: a first study": tutorials/study.md
      - Your own data: data.md
      - Published data sets: datasets.md
      - Training: training.md
      - Sweeps and comparisons: sweeps.md
      - Extending: extending.md
  - For game makers:
      - "Tutorial: a choice in your game": games.md
      - Headsets and recording: headsets.md
      - The gateway: gateway.md
      - Decisions and the online engine: online.md
      - The ONNX file: onnx.md
  - For carers:
      - "Tutorial: a first day": tutorials/first-day.md
      - The speller: speller.md
  - How it works, and how well:
      - The method: method.md
      - The personal model: personal-model.md
      - Benchmarks: benchmarks.md
      - The pretrained models: repository/checkpoints/README.md
  - Reference:
      - Python: python.md
      - API reference: api.md
      - File formats: formats.md
      - Changelog: repository/CHANGELOG.md
      - Development: development.md
