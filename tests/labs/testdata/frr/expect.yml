steps:
  - wait:
      - dr: {winners: [f1:eth1, f1:eth2]}
      - rpf: {address: 10.1.0.10}
      - rp: {group: 238.1.1.1, rp: 10.1.0.1}
  - join: {hosts: h2, group: 232.1.1.1, source: h1}
    wait:
      - entry: {group: 232.1.1.1, source: h1, out: eth2}
  - send: {from: h1, group: 232.1.1.1, count: 5}
  - name: None of this is true
    expect:
      - bgp: {state: established}
      - neighbors: {count: 1}
      - rpf: {address: 10.2.0.10, interface: eth1}
      - rpf: {address: 10.9.9.9}
      - rp: {group: 238.1.1.1, rp: 10.9.9.9}
      - rp: {group: 239.1.1.1, rp: 10.1.0.1}
      - bsr: {address: 10.1.0.1}
      - dr: {winners: f1:eth3}
      - assert: {at: f1, interface: eth2, group: 232.1.1.1, source: h1, state: winner}
      - entry: {group: 232.1.1.1, source: h1, out: eth1}
      - entry: {group: 232.1.1.1, source: h1, register: join}
      - entry: {group: 232.1.1.1, source: h1, upstream: eth2}
      - no-entry: {group: 232.1.1.1}
