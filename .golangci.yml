version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - gocritic
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    # Imports point down this order: cmd, gateway, signaling, negotiator, media, rtpdccp,
    # dtlswrap, sdpdccp, transport, internal. Each rule denies the packages above one of them.
    depguard:
      rules:
        gateway:
          files: ["${base-path}/gateway/**", "!$test"]
          deny:
            - {pkg: github.com/dccpmedia/dccpmedia/cmd, desc: it is above gateway}
        signaling:
          files: ["${base-path}/signaling/**", "!$test"]
          deny:
            - {pkg: github.com/dccpmedia/dccpmedia/cmd, desc: it is above signaling}
            - {pkg: github.com/dccpmedia/dccpmedia/gateway, desc: it is above signaling}
        negotiator:
          files: ["${base-path}/negotiator/**", "!$test"]
          deny:
            - {pkg: github.com/dccpmedia/dccpmedia/cmd, desc: it is above negotiator}
            - {pkg: github.com/dccpmedia/dccpmedia/gateway, desc: it is above negotiator}
            - {pkg: github.com/dccpmedia/dccpmedia/signaling, desc: it is above negotiator}
        media:
          files: ["${base-path}/media/**", "!$test"]
          deny:
            - {pkg: github.com/dccpmedia/dccpmedia/cmd, desc: it is above media}
            - {pkg: github.com/dccpmedia/dccpmedia/gateway, desc: it is above media}
            - {pkg: github.com/dccpmedia/dccpmedia/signaling, desc: it is above media}
            - {pkg: github.com/dccpmedia/dccpmedia/negotiator, desc: it is above media}
        rtpdccp:
          files: ["${base-path}/rtpdccp/**", "!$test"]
          deny:
            - {pkg: github.com/dccpmedia/dccpmedia/cmd, desc: it is above rtpdccp}
            - {pkg: github.com/dccpmedia/dccpmedia/gateway, desc: it is above rtpdccp}
            - {pkg: github.com/dccpmedia/dccpmedia/signaling, desc: it is above rtpdccp}
            - {pkg: github.com/dccpmedia/dccpmedia/negotiator, desc: it is above rtpdccp}
            - {pkg: github.com/dccpmedia/dccpmedia/media, desc: it is above rtpdccp}
        dtlswrap:
          files: ["${base-path}/dtlswrap/**", "!$test"]
          deny:
            - {pkg: github.com/dccpmedia/dccpmedia/cmd, desc: it is above dtlswrap}
            - {pkg: github.com/dccpmedia/dccpmedia/gateway, desc: it is above dtlswrap}
            - {pkg: github.com/dccpmedia/dccpmedia/signaling, desc: it is above dtlswrap}
            - {pkg: github.com/dccpmedia/dccpmedia/negotiator, desc: it is above dtlswrap}
            - {pkg: github.com/dccpmedia/dccpmedia/media, desc: it is above dtlswrap}
            - {pkg: github.com/dccpmedia/dccpmedia/rtpdccp, desc: it is above dtlswrap}
        sdpdccp:
          files: ["${base-path}/sdpdccp/**", "!$test"]
          deny:
            - {pkg: github.com/dccpmedia/dccpmedia/cmd, desc: it is above sdpdccp}
            - {pkg: github.com/dccpmedia/dccpmedia/gateway, desc: it is above sdpdccp}
            - {pkg: github.com/dccpmedia/dccpmedia/signaling, desc: it is above sdpdccp}
            - {pkg: github.com/dccpmedia/dccpmedia/negotiator, desc: it is above sdpdccp}
            - {pkg: github.com/dccpmedia/dccpmedia/media, desc: it is above sdpdccp}
            - {pkg: github.com/dccpmedia/dccpmedia/rtpdccp, desc: it is above sdpdccp}
            - {pkg: github.com/dccpmedia/dccpmedia/dtlswrap, desc: it is above sdpdccp}
        transport:
          files: ["${base-path}/transport/**", "!$test"]
          deny:
            - {pkg: github.com/dccpmedia/dccpmedia/cmd, desc: it is above transport}
            - {pkg: github.com/dccpmedia/dccpmedia/gateway, desc: it is above transport}
            - {pkg: github.com/dccpmedia/dccpmedia/signaling, desc: it is above transport}
            - {pkg: github.com/dccpmedia/dccpmedia/negotiator, desc: it is above transport}
            - {pkg: github.com/dccpmedia/dccpmedia/media, desc: it is above transport}
            - {pkg: github.com/dccpmedia/dccpmedia/rtpdccp, desc: it is above transport}
            - {pkg: github.com/dccpmedia/dccpmedia/dtlswrap, desc: it is above transport}
            - {pkg: github.com/dccpmedia/dccpmedia/sdpdccp, desc: it is above transport}
        internal:
          files: ["${base-path}/internal/**", "!$test", "!${base-path}/internal/testkit/**"]
          deny:
            - {pkg: github.com/dccpmedia/dccpmedia/cmd, desc: it is above internal}
            - {pkg: github.com/dccpmedia/dccpmedia/gateway, desc: it is above internal}
            - {pkg: github.com/dccpmedia/dccpmedia/signaling, desc: it is above internal}
            - {pkg: github.com/dccpmedia/dccpmedia/negotiator, desc: it is above internal}
            - {pkg: github.com/dccpmedia/dccpmedia/media, desc: it is above internal}
            - {pkg: github.com/dccpmedia/dccpmedia/rtpdccp, desc: it is above internal}
            - {pkg: github.com/dccpmedia/dccpmedia/dtlswrap, desc: it is above internal}
            - {pkg: github.com/dccpmedia/dccpmedia/sdpdccp, desc: it is above internal}
            - {pkg: github.com/dccpmedia/dccpmedia/transport, desc: it is above internal}
        testkit:
          files: [$all, "!$test", "!${base-path}/internal/testkit/**", "!${base-path}/bench/**", "!**/mediatest/**"]
          deny:
            - {pkg: github.com/dccpmedia/dccpmedia/internal/testkit, desc: only tests and benchmarks import it}
        webrtc:
          files: [$all, "!$test", "!${base-path}/gateway/**", "!${base-path}/examples/**", "!${base-path}/bench/**",
                  "!${base-path}/internal/testkit/**"]
          deny:
            - {pkg: github.com/pion/webrtc, desc: only the gateway imports it}
        dtls:
          files: [$all, "!$test", "!${base-path}/dtlswrap/**", "!${base-path}/bench/**"]
          deny:
            - {pkg: github.com/pion/dtls, desc: only dtlswrap imports it}
    staticcheck:
      dot-import-whitelist: [github.com/dccpmedia/dccpmedia/internal/testkit/testenv]
    revive:
      rules:
        - name: exported
        - name: package-comments
        - name: context-as-argument
        - name: error-return
        - name: error-strings
        - name: receiver-naming
        - name: unreachable-code
        - name: unused-parameter
        - name: var-naming
  exclusions:
    presets: [std-error-handling]
    rules:
      # Examples say that they leave error handling out.
      - path: example_test\.go
        linters: [errcheck]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
