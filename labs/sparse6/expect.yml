summary: IPv6 Registers, the shared tree, and a switch to the source tree that loses nothing

steps:
  - name: BGP converges, and the routers find each other
    wait:
      - bgp: {state: established}
      - neighbors: {at: [r1, r3], count: 2}
      - neighbors: {at: r2, count: 3}
      - neighbors: {at: r4, count: 1}
      - rpf: {at: [r1, r3, r4], address: 2001:db8:ff::2, interface: eth1}
      - rpf: {at: r2, address: 2001:db8:1::10, interface: eth1}
      - rpf: {at: r3, address: 2001:db8:1::10, interface: eth2}

  - name: h2, h3 and h4 join the shared tree of ff1e::1
    join: {hosts: [h2, h3, h4], group: ff1e::1}
    wait:
      - entry: {at: r2, group: ff1e::1, out: [eth2, eth3, eth4]}

  - name: A new source at 1,000 packets/s moves to its own tree, and every packet arrives once
    send: {from: source, group: ff1e::1, count: 1000, rate: 1000}
    wait:
      - entry: {at: r1, group: ff1e::1, source: source, register: prune, out: [eth1, eth2]}
      - entry: {at: r2, group: ff1e::1, source: source, tree: source, out: [eth3, eth4]}
      - entry: {at: r3, group: ff1e::1, source: source, tree: source, upstream: eth2}
    expect:
      - messages:
          link: r1:eth1
          in-order: [{type: register}, {type: source-join, from: r2}, {type: register-stop}]
      - messages: {link: r3:eth1, in-order: {type: rpt-prune, from: r3}}
      - data: {link: r3:eth1}
      - data: {link: r3:eth2}

  - name: The stream needs no Register now, and r4, which never switches, no source state
    send: {from: source, group: ff1e::1}
    expect:
      - no-messages: {link: r1:eth1, types: register}
      - silence: {link: r3:eth1}
      - no-entry: {at: r4, group: ff1e::1, source: source}

  - name: h4 joins ff1e::2
    join: {hosts: h4, group: ff1e::2}
    wait:
      - entry: {at: r2, group: ff1e::2, out: eth3}

  - name: A full-size packet, its checksum left to offload, arrives in a Register
    send: {from: source, group: ff1e::2, count: 1, size: 1452}
    expect:
      - silence: {link: r1:eth1, group: ff1e::2}

  - name: The RP stops the Registers of a group that nobody wants
    send: {from: source, group: ff1e::3, to: [], count: 5}
    wait:
      - entry: {at: r1, group: ff1e::3, source: source, register: prune, out: []}

  - name: h3 joins it later, and the RP fetches the source that it knows of
    join: {hosts: h3, group: ff1e::3}
    wait:
      - entry: {at: r1, group: ff1e::3, source: source, out: eth1}

  - name: h3 gets every packet from then on
    send: {from: source, group: ff1e::3, count: 500, rate: 1000}

  - name: The members of ff1e::1 leave, and its trees are pruned
    leave: {hosts: [h2, h3, h4], group: ff1e::1}
    wait:
      - entry: {at: r1, group: ff1e::1, source: source, out: []}
      - no-entry: {at: r4, group: ff1e::1}
