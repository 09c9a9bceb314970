steps:
  - wait:
      - df: {rp: 10.255.0.1, winners: [r1:eth1, r1:eth2, r1:eth3]}
  - join: {hosts: h2, group: 239.1.1.1}
    wait:
      - entry: {group: 239.1.1.1, out: eth2}
  - send: {from: h1, group: 239.1.1.1, count: 5}
