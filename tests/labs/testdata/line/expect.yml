steps:
  - wait:
      - df: {rp: 10.255.0.2, winners: [r1:eth1, r2:eth1, r2:eth2, r3:eth2]}
  - join: {hosts: h3, group: 239.1.1.1}
    wait:
      - entry: {at: r2, group: 239.1.1.1, out: eth2}
  - send: {from: h1, group: 239.1.1.1, count: 5}
