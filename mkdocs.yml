# The manual as a site. `mkdocs build` writes it to build/site, and `mkdocs serve` shows it while
# you edit. Both need the `docs` extra.
site_name: nll_jax
site_description: Compression of images and arrays with a guaranteed error bound
site_dir: build/site

# A broken link, a broken anchor or a page that `nav` does not list fails the build.
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  # The theme's own fonts come from another host, and the site must work without a network.
  font: false
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

plugins:
  - search
  - offline

extra:
  # Without a script of this name, the offline plugin would load one from another host.
  polyfills:
    - assets/iframe-worker.js

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # These are the anchors that git hosts make, so that one link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

nav:
  - Start:
      - Where to start: index.md
      - Installing: reference/install.md
      - Upgrading: upgrading.md
  - Guides:
      - Photographs: guide/photographs.md
      - DICOM and NIfTI: guide/medical.md
      - netCDF and Zarr: guide/netcdf-zarr.md
      - Rasters: guide/rasters.md
      - Choosing a bound: guide/choosing-a-bound.md
      - From C: guide/from-c.md
      - Fine-tuning: guide/fine-tuning.md
      - Reproducing the paper: guide/paper.md
  - Reference:
      - The command and the library:
          - The nll command: reference/command.md
          - Python: reference/api.md
      - Files and folders:
          - Image files: reference/files.md
          - Archives: reference/archive.md
          - The manifest: reference/manifest.md
          - Rules files: reference/rules.md
          - What stays exact: reference/exact.md
          - nll plan: reference/plan.md
          - nll repack: reference/repack.md
          - nll view: reference/viewer.md
      - In other libraries:
          - HDF5: reference/hdf5.md
          - Zarr and Dask: reference/zarr.md
          - xarray: reference/xarray.md
          - Pillow: reference/pillow.md
      - Without Python:
          - C: reference/libnll.md
          - JavaScript: reference/web.md
      - For research:
          - Training: reference/training.md
          - Evaluation: reference/evaluation.md
  - Results and models:
      - Sizes: about/results.md
      - Speed: about/speed.md
      - The models: about/models.md
      - The paper: about/paper.md
  - Specification:
      - Writing a reader: spec/index.md
      - The container and format 1: spec/format.md
      - Format 3: spec/format-3.md
      - Labels and repeats: spec/labels.md
      - The fast method: spec/fast.md
      - The smooth method: spec/smooth.md
      - A model's payload: spec/bitstream.md
      - An adaptive model's payload: spec/bitstream-adaptive.md
      - The lossy layer: spec/lossy-layer.md
      - Archives: spec/archive-format.md
      - Deflate streams: spec/deflate-format.md
      - The HDF5 filter: spec/hdf5-filter.md
      - Format 2: spec/volumes.md
  - Internals:
      - Architecture: internals/architecture.md
      - The native engine: internals/native.md
      - Tests and CI: internals/testing.md
  - Glossary: glossary.md
