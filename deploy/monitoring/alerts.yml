# Prometheus alert rules for Phloem. List this file under rule_files.
# The first rule expects the routers to be scraped by a job named phloem.
groups:
  - name: phloem
    rules:
      - alert: PhloemDown
        expr: up{job="phloem"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          description: "Read the router's log."

      - alert: PhloemVRFDown
        expr: phloem_vrf_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not serve the VRF {{ $labels.vrf }}"
          description: "`phloem show vrfs` says why."

      - alert: PhloemInterfaceDown
        expr: phloem_interface_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Multicast does not run on {{ $labels.interface }} of {{ $labels.instance }}"
          description: "`phloem show interfaces` says why."

      - alert: PhloemNeighborLost
        expr: phloem_neighbors < max_over_time(phloem_neighbors[1h])
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has lost a PIM neighbour on {{ $labels.interface }} in the last hour"
          description: "See `phloem show neighbors`, and the log."

      - alert: PhloemIPv6NeighborLost
        expr: phloem_ipv6_neighbors < max_over_time(phloem_ipv6_neighbors[1h])
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has lost an IPv6 PIM neighbour on {{ $labels.interface }} in the last hour"
          description: "See `phloem show neighbors`, and the log."

      - alert: PhloemBGPSessionDown
        expr: phloem_bgp_session_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no BGP session with {{ $labels.neighbor }}"
          description: "See `phloem show bgp`."

      - alert: PhloemMSDPSessionDown
        expr: phloem_msdp_session_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no MSDP session with {{ $labels.peer }}"
          description: "`phloem show msdp` says why."

      - alert: PhloemAnycastRPMemberDown
        expr: phloem_anycast_rp_member_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.member }} of the anycast RP {{ $labels.rp }} does not answer {{ $labels.instance }}"
          description: "See `phloem show anycast-rp`."

      - alert: PhloemBFDSessionFlapping
        expr: increase(phloem_bfd_failures_total[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "BFD from {{ $labels.instance }} to {{ $labels.peer }} on {{ $labels.interface }} keeps failing"
          description: "See `phloem show bfd`. The link loses packets, or the interval is too short for one end."

      - alert: PhloemLosingPackets
        expr: rate(phloem_packets_total{protocol="data", event="dropped", detail=~"no-lease|too-big|no-room-for-option|send-failed|overflow|unsupported-offload"}[5m]) > 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} loses packets that it should forward: {{ $labels.detail }}"
          description: "`phloem top` shows the busy groups, and `phloem explain GROUP` which of them lose packets."

      - alert: PhloemStoppingALoop
        expr: rate(phloem_packets_total{protocol="data", event="dropped", detail=~"loop|duplicate|own-copy"}[5m]) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps getting packets twice: {{ $labels.detail }}"
          description: "`phloem explain GROUP` names the link."

      - alert: PhloemLimitNearlyReached
        expr: phloem_limit_used / phloem_limit > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses {{ $value | humanizePercentage }} of its limit on {{ $labels.name }}"
          description: "See `phloem show limits`."

      - alert: PhloemLimitRefusing
        expr: increase(phloem_limit_refused_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses requests at its limit on {{ $labels.name }}"
          description: "`phloem watch` says who asks."

      # The metric is the longest stall so far, so this is about one that sets a record.
      - alert: PhloemLoopStalled
        expr: phloem_loop_longest_stall_seconds > 1 and delta(phloem_loop_longest_stall_seconds[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "One event has held {{ $labels.instance }} for {{ $value | humanizeDuration }}"
          description: "The machine may be short of processor time or memory."
