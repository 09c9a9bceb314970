summary: A proxy below FRR, with one upstream link in IGMPv3 and another in IGMPv2

steps:
  - name: FRR is ready
    wait:
      - rp: {at: f1, group: 239.1.1.1, rp: 10.1.0.1}
  - join: {hosts: tv, group: 239.1.1.1}
  - join: {hosts: tv, group: 239.2.1.1}
  - join: {hosts: tv, group: 232.1.1.1, source: studio}
    wait:
      - entry: {at: f1, group: 232.1.1.1, source: studio, out: eth2}
      - entry: {at: f1, group: 239.1.1.1, out: eth2}
      - entry: {at: f1, group: 239.2.1.1, out: eth3}

  - name: Each group comes by its own upstream link
    send: {from: studio, group: [239.1.1.1, 239.2.1.1], warm-up: 20s}
    expect:
      - silence: {link: p2:eth1, group: 239.2.1.1}
      - silence: {link: p2:eth3, group: 239.1.1.1}
      - neighbors: {count: 0}

  - name: So does the source-specific channel
    send: {from: studio, group: 232.1.1.1}

  - leave: {hosts: tv, group: 239.1.1.1}
  - name: tv leaves, and so does the proxy in each version
    leave: {hosts: tv, group: 239.2.1.1}
    wait:
      - no-entry: {group: 239.1.1.1}
      - no-entry: {group: 239.2.1.1}
