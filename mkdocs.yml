site_name: everest-native
site_description: Light curves and vetted planets from K2, Kepler and TESS pixels
site_dir: build/site
use_directory_urls: false  # so that the site also opens from a disk
theme:
  name: material
  font: false  # nothing is fetched from elsewhere
  features: [content.code.copy, navigation.sections, navigation.footer]
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - install.md
  - Tasks:
      - run.md
      - tutorials/first-star.md
      - tutorials/planet.md
      - tutorials/variable-star.md
      - tutorials/tess-field.md
      - light-curves.md
      - embedding.md
  - Data and options:
      - inputs.md
      - tess.md
      - archive.md
      - campaigns.md
      - tables.md
  - Understanding a result:
      - search.md
      - planets.md
      - validation.md
      - safeguards.md
      - warnings.md
  - Measurements and method:
      - accuracy.md
      - performance.md
      - method.md
  - Reference:
      - glossary.md
      - api.md
      - commands.md
      - file-format.md
      - moving-over.md
      - upgrading.md
      - architecture.md
