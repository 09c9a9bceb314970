summary: Sparse trees whose RP no router is told of, because each group's address names it

steps:
  - name: The routers find each other
    wait:
      - neighbors: {at: [r1, r3], count: 1}
      - neighbors: {at: r2, count: 2}
      - rpf: {address: 2001:db8:1::10}
      - rpf: {address: 2001:db8:2::10}
      - rpf: {address: 2001:db8:3::10}

  - name: h3 joins a group that names r2's loopback, and the shared tree ends there
    join: {hosts: h3, group: &at-r2 ff7e:230:2001:db8:ff::1}
    wait:
      - entry: {at: r3, group: *at-r2, mode: sparse, upstream: eth1, out: eth2}
      - entry: {at: r2, group: *at-r2, mode: sparse, out: eth2}
    expect:
      - no-entry: {at: r1, group: *at-r2}

  - name: h1's first packet arrives, in a Register across a link with no global address
    send: {from: h1, group: *at-r2, count: 200}
    wait:
      - entry: {at: r1, group: *at-r2, source: h1, register: prune, out: eth1}
    expect:
      - messages: {link: r1:eth1, in-order: [{type: register, from: r1}, {type: register-stop, from: r2}]}
      - no-messages: {link: r3:eth1, types: register}

  - name: h1 joins a group that names r3's address on the link of h3
    join: {hosts: h1, group: &at-r3 ff7e:140:2001:db8:3::1}
    wait:
      - entry: {at: r1, group: *at-r3, upstream: eth1, out: eth2}
      - entry: {at: r2, group: *at-r3, upstream: eth2, out: eth1}
      - entry: {at: r3, group: *at-r3, out: eth1}

  - name: That group's Registers go to r3
    send: {from: [h2, h3], group: *at-r3, count: 200}
    expect:
      - messages: {link: r3:eth1, in-order: [{type: register, from: r2}, {type: register-stop, from: r3}]}

  - name: h3 joins a group whose prefix length of 0 names no RP
    join: {hosts: h3, group: &no-rp ff7e:200:2001:db8:ff::1}

  - name: That group goes nowhere
    send: {from: h1, group: *no-rp, to: [], count: 5}
    expect:
      - silence: {link: r1:eth1, group: *no-rp}
      - no-messages: {link: r1:eth1, group: *no-rp, types: register}
      - no-entry: {group: *no-rp}

  - name: h3 leaves, and the source's tree is pruned
    leave: {hosts: h3, group: *at-r2}
    wait:
      - entry: {at: r1, group: *at-r2, source: h1, out: []}
