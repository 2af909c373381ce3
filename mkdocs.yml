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
  - run.md
  - Tutorials:
      - tutorials/first-star.md
      - tutorials/planet.md
      - tutorials/planet-table.md
      - tutorials/variable-star.md
      - tutorials/tess-field.md
  - Guides:
      - light-curves.md
      - inputs.md
      - warnings.md
      - archive.md
      - validation.md
      - search.md
      - vetting.md
      - planets.md
      - likelihood.md
      - crowding.md
      - kepler.md
      - tess.md
      - campaigns.md
      - planet-tables.md
      - cbvs.md
      - embedding.md
      - moving-over.md
      - upgrading.md
  - How it works:
      - method.md
      - safeguards.md
      - foreign-light.md
      - accuracy.md
      - performance.md
  - Reference:
      - glossary.md
      - api.md
      - commands.md
      - file-format.md
      - architecture.md
