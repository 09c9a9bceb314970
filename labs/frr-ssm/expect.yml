summary: Source trees through FRR and Phloem, each as first hop, transit and last hop

steps:
  - name: BGP and PIM come up between FRR and Phloem
    timeout: 90s
    wait:
      - bgp: {state: established}
      - neighbors: {at: [p1, p4], count: 1}
      - neighbors: {at: [f2, p3], count: 2}
      - rpf: {address: 10.1.0.10}
      - rpf: {address: 10.2.0.10}
      - rpf: {address: 10.4.0.10}

  - name: h4 asks for h1, and the Join passes through FRR
    join: {hosts: h4, group: 232.1.1.1, source: h1}
    wait:
      - entry: {at: p4, group: 232.1.1.1, source: h1, mode: ssm, out: eth3}
      - entry: {at: [f2, p3], group: 232.1.1.1, source: h1, upstream: eth1, out: eth2}
      - entry: {at: p1, group: 232.1.1.1, source: h1, upstream: eth3, out: eth1}
    expect: &only-source-trees
      - no-messages: {link: f2:eth1, types: &shared [register, null-register, shared-join, rpt-prune]}
      - no-messages: {link: f2:eth2, types: *shared}

  - name: FRR in transit; h2 sends too, and nobody has asked for it
    send: {from: [h1, h2], group: 232.1.1.1, rate: 50}
    expect:
      - data: {link: f2:eth2, source: h1}
      - silence: {link: f2:eth2, source: h2}
      - no-messages: {link: f2:eth1, types: *shared}

  - name: h4 asks for h2 as well
    join: {hosts: h4, group: 232.1.1.1, source: h2}
    wait:
      - entry: {at: p4, group: 232.1.1.1, source: h2, out: eth3}
      - entry: {at: [f2, p3], group: 232.1.1.1, source: h2, out: eth2}
    expect: *only-source-trees

  - name: FRR as first hop, with full-size packets
    send: {from: [h1, h2], group: 232.1.1.1, rate: 50, size: 1472}
    expect: *only-source-trees

  - name: h2 asks FRR for h4
    join: {hosts: h2, group: 232.4.4.4, source: h4}
    wait:
      - entry: {at: f2, group: 232.4.4.4, source: h4, upstream: eth2, out: eth3}
      - entry: {at: [p3, p4], group: 232.4.4.4, source: h4, out: eth1}
    expect: *only-source-trees

  - name: FRR as last hop
    send: {from: h4, group: 232.4.4.4, rate: 50}
    expect:
      - silence: {link: p1:eth1}

  - name: h4 gives up h1, and the Prune passes through FRR
    leave: {hosts: h4, group: 232.1.1.1, source: h1}
    wait:
      - messages: {link: p1:eth1, in-order: {type: source-prune, from: f2}}
      - no-entry: {at: [p3, p4], group: 232.1.1.1, source: h1}

  - name: Only h2's packets still travel
    send: {from: [h1, h2], group: 232.1.1.1, rate: 50}
    expect:
      - silence: {link: p1:eth1}
