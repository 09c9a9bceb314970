summary: Static multicast routes in both families, one way, both ways and by source

steps:
  - name: The routes are in force before any host has joined
    wait:
      - entries: {count: 6}
  - join: {hosts: [a, b, c], group: 239.1.0.1}
  - join: {hosts: [a, b, c], group: ff15:1::1}
  - join: {hosts: [a, b, c], group: 239.2.0.1}
  - join: {hosts: [a, b, c], group: ff15:2::1}
  - join: {hosts: [b, c], group: 239.3.0.1}
  - join: {hosts: [b, c], group: ff15:3::1}
    wait:
      - member: {interface: eth1, group: ff15:2::1}
      - member: {interface: eth2, group: ff15:3::1}
      - member: {interface: eth3, group: ff15:3::1}

  - name: a reaches both other links
    send: {from: a, group: &one-way [239.1.0.1, ff15:1::1]}

  - name: Nothing goes the other way
    send: {from: b, group: *one-way, to: []}

  - name: a and b reach each other, and not c
    send: {from: [a, b], group: [239.2.0.1, ff15:2::1], to: [a, b]}
    expect:
      - entries: {count: 6}

  - name: The route for a's address comes first, and its first packet is not lost
    send: {from: a, group: [239.3.0.1, ff15:3::1], to: c}
    expect:
      - entry: {group: 239.3.0.1, source: a, mode: static, upstream: eth1, out: eth3}
      - entry: {group: ff15:3::1, source: a, out: eth3}

  - leave: {hosts: c, group: 239.1.0.1}
  - leave: {hosts: c, group: ff15:1::1}
  - name: One output goes down, and the other loses nothing
    send:
      from: a
      group: *one-way
      rate: 100
      during:
        - exec: {node: r1, command: ip link set eth3 down}
          wait:
            - entry: {group: 239.3.0.1, source: a, out: []}
