name: Tests
on: [push, pull_request]
permissions: { contents: read }
jobs:
  test:
    strategy:
      fail-fast: false
      matrix: { os: [ubuntu-latest, macos-latest, windows-latest] }
    runs-on: ${{ matrix.os }}
    env: { PYTHONUTF8: "1" }
    steps:
      - uses: actions/checkout@v5
        with: { persist-credentials: false }
      - uses: actions/setup-python@v6
        with: { python-version: "3.11" }
      - if: runner.os == 'Linux'
        run: .ci/run
      - if: runner.os != 'Linux'
        shell: bash
        env: { CMAKE_GENERATOR_TOOLSET: "${{ runner.os == 'Windows' && 'ClangCL' || '' }}" }
        # Without CI, the CUDA tests skip for want of NVRTC and the emulator, which need Linux.
        run: python -m pip install ".[test-all]" && env -u CI python -m pytest -q -n auto -m "not install"
