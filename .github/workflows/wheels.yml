name: Wheels
on: { push: { tags: ["v*"] }, workflow_dispatch: {} }
permissions: { contents: read }
jobs:
  build:
    strategy:
      fail-fast: false
      matrix: { os: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, windows-latest] }
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v5
        with: { persist-credentials: false }
      - uses: pypa/cibuildwheel@v3.2.1  # its settings are in pyproject.toml
      - uses: actions/upload-artifact@v6
        with: { name: "wheels-${{ matrix.os }}", path: wheelhouse/*.whl }
