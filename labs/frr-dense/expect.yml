summary: FRR 10.7 floods a dense source, and heeds Phloem's Prune and Graft

steps:
  - name: The routers find each other
    timeout: 90s
    wait:
      - neighbors: {at: [f1, p3], count: 1}
      - neighbors: {at: p2, count: 2}

  - name: h3 joins
    join: {hosts: h3, group: &group 237.1.1.1}
    wait:
      - member: {at: p3, interface: eth3, group: *group}

  - name: FRR floods h1's packets, with no RP
    send: {from: h1, group: *group, rate: 50, warm-up: 10s}
    expect:
      - entry: {at: p2, group: *group, source: h1, mode: dense, out: eth2}

  - name: h3 leaves, and the Prune reaches FRR
    leave: {hosts: h3, group: *group}
    wait:
      - messages: {link: p2:eth1, in-order: {type: source-prune, from: p2}}
      - entry: {at: f1, group: *group, source: h1, out: []}

  - name: FRR keeps the packets off the link
    send: {from: h1, group: *group, to: [], rate: 50}
    expect:
      - silence: {link: p2:eth1}

  - name: h3 joins again, and FRR acknowledges the Graft
    join: {hosts: h3, group: *group}
    wait:
      - messages: {link: p2:eth1, in-order: [{type: graft, from: p2}, {type: graft-ack, from: f1}]}
      - entry: {at: f1, group: *group, source: h1, out: eth1}

  - name: Every packet arrives once
    send: {from: h1, group: *group, rate: 50}

  - name: FRR sends a State Refresh to p2's own address, and p2 passes it on
    timeout: 75s
    wait:
      - messages: {link: p2:eth1, in-order: {type: state-refresh, from: f1}}
      - messages: {link: p3:eth1, in-order: {type: state-refresh, from: p2}}
