# Checks a Phloem lab on GitHub Actions. Save it as .github/workflows/lab.yml, and set LAB.
name: lab

on: [push, pull_request]

permissions:
  contents: read

env:
  LAB: ./lab # the lab's folder in this repository
  PHLOEM_REF: main # a tag or a commit keeps the verdict from changing with Phloem

jobs:
  lab:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4

      - name: Fetch Phloem
        uses: actions/checkout@v4
        with:
          repository: phloem-router/phloem
          ref: ${{ env.PHLOEM_REF }}
          path: .phloem

      - uses: actions/setup-go@v5
        with:
          go-version-file: .phloem/go.mod
          cache-dependency-path: .phloem/go.sum

      - name: Build Phloem
        run: go build -C .phloem -buildvcs=false -o "$RUNNER_TEMP/phloem" ./cmd/phloem

      - name: Install FRR if the lab has it
        run: |
          if grep -qsE '(image|kind): *[^ ,#]*frr' "$LAB"/*.clab.y*ml; then
            sudo apt-get update
            sudo apt-get install --yes --no-install-recommends frr
          fi

      - name: Draw the lab on the run's page
        run: |
          {
            echo '```mermaid'
            "$RUNNER_TEMP/phloem" lab draw "$LAB" --addresses --format mermaid
            echo '```'
          } >>"$GITHUB_STEP_SUMMARY"

      - name: Check the lab
        run: |
          mkdir lab-results
          sudo "$RUNNER_TEMP/phloem" lab run "$LAB" --junit lab-results/junit.xml --keep lab-results/kept

      - name: Save the report, the logs and the captures
        if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v4
        with:
          name: lab-results
          path: lab-results
