site_name: tapeio
site_description: Capture, convert, salvage and decode 7- and 9-track magnetic tapes
site_dir: out/site
use_directory_urls: false # so that the site also opens from a folder
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from another site

exclude_docs: |
  *.sh
  *.py
  __pycache__

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_if_no_docstring: true
            inherited_members: true
            merge_init_into_class: true
            show_signature_annotations: true

nav:
  - index.md
  - Guides:
      - guides/unknown-image.md
      - guides/reel-in-a-drive.md
      - guides/orbit-to-map.md
      - guides/records-to-spreadsheet.md
      - guides/unknown-records.md
      - guides/box-of-reels.md
  - Tapes:
      - usage.md
      - containers.md
      - records.md
      - codes.md
      - unpack.md
      - formats/archives.md
      - capture.md
      - drives.md
      - merge.md
      - many-tapes.md
  - Data:
      - codebook.md
      - copybooks.md
      - own-format.md
      - xarray.md
      - pictures.md
      - formats/avhrr.md
      - formats/tovs.md
      - formats/klm-sounders.md
      - formats/atovs.md
      - formats/scr.md
      - formats/nops.md
      - formats/rut-s.md
      - formats/rut-t.md
  - Tutorials:
      - tutorials/archive-format.md
      - tutorials/data-format.md
  - Look up:
      - findings.md
      - glossary.md
      - api.md
  - About:
      - proof.md
      - limits.md
      - performance.md
      - architecture.md
