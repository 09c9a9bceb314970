summary: FRR and Phloem both forward onto one LAN, and each wins an Assert

steps:
  - name: Four routers meet on the LAN, and agree on its DR
    timeout: 90s
    wait:
      - bgp: {at: [p1, f2], state: established}
      - neighbors: {at: [p1, f2], count: 4}
      - neighbors: {at: [p3, f4], count: 3}
      - rp: {at: f2, group: 232.2.2.2, rp: 10.2.0.1}
      - dr: {winners: f4:eth2}
      - rpf: {at: p1, address: 10.2.0.10, interface: eth1}
      - rpf: {at: f2, address: 10.1.0.10, interface: eth1}
      - rpf: {at: f4, address: 10.1.0.10, next-hop: 10.0.0.2}

  - name: h3 and h4 ask for h1; p3 joins toward p1, and f4 toward f2
    join: {hosts: [h3, h4], group: 232.1.1.1, source: h1}
    wait:
      - entry: {at: p1, group: 232.1.1.1, source: h1, out: [eth1, eth2]}
      - entry: {at: f2, group: 232.1.1.1, source: h1, out: eth2}
      - entry: {at: [p3, f4], group: 232.1.1.1, source: h1, out: eth3}

  - name: Both forward, until Phloem wins as the nearer to h1
    send:
      from: h1
      group: 232.1.1.1
      count: 10
      rate: 5
      allow: &until-the-assert
        duplicates: 2
        reason: only a duplicate on the LAN starts an Assert, and the next packet may come before the loser has stopped
    wait:
      - messages: {link: lan:br0, in-order: {type: assert, from: p1}}
      - assert: {at: p1, interface: eth2, group: 232.1.1.1, source: h1, state: winner}
      - assert: {at: [f2, p3], interface: eth2, group: 232.1.1.1, source: h1, state: loser}
      - entry: {at: p1, group: 232.1.1.1, source: h1, out: eth2}

  - name: Phloem alone forwards h1's packets
    send: {from: h1, group: 232.1.1.1, rate: 50}
    expect:
      - silence: {link: f2:eth1}

  - name: h2 sends one packet, from which FRR learns of it
    send: {from: h2, group: 232.2.2.2, to: [], count: 1}
    wait:
      - entry: {at: f2, group: 232.2.2.2, source: h2}

  - name: h4 asks for h2, and FRR is ready to assert
    join: {hosts: h4, group: 232.2.2.2, source: h2}
    wait:
      - entry: {at: f2, group: 232.2.2.2, source: h2, tree: source, out: eth2}

  - name: h3 asks for h2, and p3 joins toward p1
    join: {hosts: h3, group: 232.2.2.2, source: h2}
    wait:
      - entry: {at: f2, group: 232.2.2.2, source: h2, out: [eth1, eth2]}
      - entry: {at: p1, group: 232.2.2.2, source: h2, out: eth2}
      - entry: {at: [p3, f4], group: 232.2.2.2, source: h2, out: eth3}

  - name: Both forward, until FRR wins as the nearer to h2
    send:
      from: h2
      group: 232.2.2.2
      count: 10
      rate: 5
      allow: *until-the-assert
    wait:
      - messages: {link: lan:br0, in-order: [{type: assert, from: f2}, {type: source-join, from: p3}]}
      - assert: {at: f2, interface: eth2, group: 232.2.2.2, source: h2, state: winner}
      - assert: {at: [p1, p3], interface: eth2, group: 232.2.2.2, source: h2, state: loser}
      - entry: {at: f2, group: 232.2.2.2, source: h2, out: eth2}

  - name: FRR alone forwards h2's packets
    send: {from: h2, group: 232.2.2.2, rate: 50}
    expect:
      - silence: {link: p1:eth1}
