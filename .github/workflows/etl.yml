# The nightly build. docs/shipping.md lists the repository variables that it needs.
# GitHub turns a public repository's schedule off after 60 days without activity.
name: etl

on:
  schedule:
    - cron: "17 3 * * *"
  workflow_dispatch:
    inputs:
      full:
        description: Read all input and rewrite every file
        type: boolean
        default: false

permissions: {}

concurrency:
  group: etl
  cancel-in-progress: false

jobs:
  etl:
    if: vars.SPARKIFY_INPUT != '' && vars.SPARKIFY_OUTPUT != '' && vars.AWS_ROLE_ARN != ''
    runs-on: ubuntu-24.04
    timeout-minutes: 60 # as long as the role's session lasts
    permissions:
      contents: read
      id-token: write
    defaults:
      run:
        shell: bash # named, so that a failure before a pipe fails the step
    env:
      NO_COLOR: "1"
      SPARKIFY_INPUT: ${{ vars.SPARKIFY_INPUT }}
      SPARKIFY_OUTPUT: ${{ vars.SPARKIFY_OUTPUT }}
      SPARKIFY_ANONYMOUS: ${{ vars.SPARKIFY_ANONYMOUS }}
      SPARKIFY_MATCH: ${{ vars.SPARKIFY_MATCH }}
      SPARKIFY_UNMATCHED: ${{ vars.SPARKIFY_UNMATCHED }}
      SPARKIFY_SONGS_PARTITION: ${{ vars.SPARKIFY_SONGS_PARTITION }}
      SPARKIFY_REPAIR_TEXT: ${{ vars.SPARKIFY_REPAIR_TEXT }}
      SPARKIFY_MAX_REJECTS: ${{ vars.SPARKIFY_MAX_REJECTS }}
      SPARKIFY_MISSING_INPUT: ${{ vars.SPARKIFY_MISSING_INPUT }}
      SPARKIFY_RETAIN: ${{ vars.SPARKIFY_RETAIN }}
      SPARKIFY_BAD_FILES: ${{ vars.SPARKIFY_BAD_FILES }}
      SPARKIFY_EXCLUDE: ${{ vars.SPARKIFY_EXCLUDE }}
      SPARKIFY_DROP_INPUT: ${{ vars.SPARKIFY_DROP_INPUT }}
      SPARKIFY_ADAPTER: ${{ vars.SPARKIFY_ADAPTER }}
      SPARKIFY_FIELD: ${{ vars.SPARKIFY_FIELD }}
      SPARKIFY_PLAY_PAGE: ${{ vars.SPARKIFY_PLAY_PAGE }}
      SPARKIFY_KEEP_FIELD: ${{ vars.SPARKIFY_KEEP_FIELD }}
      SPARKIFY_KEEP_SONG_FIELD: ${{ vars.SPARKIFY_KEEP_SONG_FIELD }}
      SPARKIFY_DROP_FIELD: ${{ vars.SPARKIFY_DROP_FIELD }}
      SPARKIFY_EXTRA_COLUMN: ${{ vars.SPARKIFY_EXTRA_COLUMN }}
      SPARKIFY_MODELS: ${{ vars.SPARKIFY_MODELS }} # a folder in this repository
      SPARKIFY_DELTA: ${{ vars.SPARKIFY_DELTA }}
      SPARKIFY_MAX_AGE: ${{ vars.SPARKIFY_MAX_AGE }}
      SPARKIFY_IGNORE_ALERT: ${{ vars.SPARKIFY_IGNORE_ALERT }}
      SPARKIFY_LEASE: ${{ vars.SPARKIFY_LEASE }}
      SPARKIFY_TIMEOUT: ${{ vars.SPARKIFY_TIMEOUT }}
      SPARKIFY_SSE: ${{ vars.SPARKIFY_SSE }}
      SPARKIFY_SSE_KMS_KEY_ID: ${{ vars.SPARKIFY_SSE_KMS_KEY_ID }}
      SPARKIFY_REQUEST_PAYER: ${{ vars.SPARKIFY_REQUEST_PAYER }}
      SPARKIFY_CA_BUNDLE: ${{ vars.SPARKIFY_CA_BUNDLE }}
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: denoland/setup-deno@v2
        with:
          deno-version: 2.9.6
          cache: true
      - name: Install
        run: deno install --frozen --quiet
      - uses: aws-actions/configure-aws-credentials@v6
        with:
          role-to-assume: ${{ vars.AWS_ROLE_ARN }}
          aws-region: ${{ vars.AWS_REGION || 'us-east-1' }}
      - name: Build
        id: build
        env:
          FULL: ${{ inputs.full && 'yes' || '' }}
        run: deno task --quiet etl ${FULL:+--full} 2>&1 | tee "$RUNNER_TEMP/run.log"
      - name: Verify
        # The lake is never public, whatever the input is.
        run: SPARKIFY_ANONYMOUS= deno task --quiet verify --recent 2>&1 | tee -a "$RUNNER_TEMP/run.log"
      - name: Report
        run: SPARKIFY_ANONYMOUS= deno task --quiet report --out "$RUNNER_TEMP/report.html"
      - uses: actions/upload-artifact@v7
        with:
          name: report
          path: ${{ runner.temp }}/report.html
          retention-days: 14
      - name: Status
        if: ${{ !cancelled() && steps.build.outcome != 'skipped' }}
        run: SPARKIFY_ANONYMOUS= deno task --quiet status 2>&1 | tee -a "$RUNNER_TEMP/run.log"
      - name: Summary
        if: ${{ !cancelled() }}
        # Indented, the lines are a code block, so that no file name or key becomes Markdown.
        run: |
          touch "$RUNNER_TEMP/run.log"
          sed -E '/^(Reading|Building|Publishing) [0-9]/d; s/^/    /' "$RUNNER_TEMP/run.log" >> "$GITHUB_STEP_SUMMARY"
