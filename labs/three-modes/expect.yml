summary: Bidirectional, sparse and dense groups on the same routers

steps:
  - name: Every router learns the four ranges
    wait:
      - neighbors: {at: rp, count: 2}
      - neighbors: {at: [r1, r3], count: 1}
      - rp: {group: 224.1.1.1, rp: 10.255.0.1, mode: bidir}
      - rp: {group: 225.1.1.1, mode: dense}
      - rp: {group: 226.1.1.1, rp: 10.255.0.2, mode: sparse}
      - rp: {group: 227.1.1.1, rp: 10.255.0.1, mode: bidir}
      - df: {rp: 10.255.0.1, winners: [rp:eth1, rp:eth2, rp:eth3, r1:eth2, r3:eth2]}

  - join: {hosts: h2, group: 224.1.1.1}
  - join: {hosts: h2, group: 225.1.1.1}
  - join: {hosts: h2, group: 226.1.1.1}
  - join: {hosts: h2, group: 227.1.1.1}
    wait:
      - entry: {at: rp, group: 224.1.1.1, mode: bidir, out: eth3}
      - member: {at: rp, interface: eth3, group: 225.1.1.1}
      - entry: {at: rp, group: 226.1.1.1, mode: sparse, out: eth3}
      - entry: {at: rp, group: 227.1.1.1, mode: bidir, out: eth3}

  - name: h1 sends to all four at once, and each mode forwards by its own rules
    send: {from: h1, group: &all [224.1.1.1, 225.1.1.1, 226.1.1.1, 227.1.1.1], count: 50}
    wait:
      - entry: {at: r3, group: 225.1.1.1, source: h1, mode: dense, out: []}
      - entry: {at: rp, group: 225.1.1.1, source: h1, mode: dense, out: eth3}
      - entry: {at: rp, group: 226.1.1.1, source: h1, mode: sparse, tree: source}
    expect:
      - no-entry: {group: 224.1.1.1, source: h1}
      - no-entry: {group: 227.1.1.1, source: h1}
      - messages: {link: r1:eth1, group: 226.1.1.1, in-order: [{type: register}, {type: source-join}]}
      - no-messages: {link: r1:eth1, group: 224.1.1.1, types: [register, join-prune]}
      - data: {link: r3:eth1, group: 225.1.1.1}
      - silence: {link: r3:eth1, group: 224.1.1.1}
      - silence: {link: r3:eth1, group: 226.1.1.1}

  - join: {hosts: h3, group: 224.1.1.1}
  - join: {hosts: h3, group: 225.1.1.1}
  - join: {hosts: h3, group: 226.1.1.1}
  - join: {hosts: h3, group: 227.1.1.1}
    wait:
      - entry: {at: rp, group: 224.1.1.1, out: [eth2, eth3]}
      - entry: {at: rp, group: 225.1.1.1, source: h1, out: [eth2, eth3]}
      - entry: {at: rp, group: 226.1.1.1, source: h1, out: [eth2, eth3]}
      - entry: {at: rp, group: 227.1.1.1, out: [eth2, eth3]}

  - name: All three hosts send to all four, and both members get every packet once
    send: {from: [h1, h2, h3], group: *all, count: 50}
