summary: IPv4 and IPv6 groups of three modes on the same routers, each family with its own trees

steps:
  # The lab has only just been built, and the addresses of h3 and r3 are still tentative.
  - join: {hosts: h3, group: ff15::1:1}
  - join: {hosts: h3, group: ff1e::1}
  - join: {hosts: h3, group: ff3e::8000:1, source: h1}
  - join: {hosts: h3, group: 239.1.1.1}
  - join: {hosts: h3, group: 238.1.1.1}
  - join: {hosts: h3, group: 232.1.1.1, source: h1}

  - name: Both families converge, and no join has been missed
    wait:
      - bgp: {state: established}
      - neighbors: {at: [r1, r3], family: ipv4, count: 1}
      - neighbors: {at: r2, family: ipv4, count: 2}
      - neighbors: {family: ipv6, count: 2}
      - rpf: {at: r1, address: 10.255.0.2, interface: eth1}
      - rpf: {at: r1, address: 2001:db8:ff::3, interface: eth3}
      - rpf: {at: r2, address: 10.1.0.10, interface: eth1}
      - rpf: {at: r3, address: 2001:db8:2::10, interface: eth1}
      - df: {rp: 10.255.0.2, winners: [r1:eth2, r2:eth1, r2:eth2, r2:eth3, r3:eth2]}
      - df: {rp: 2001:db8:ff::3, winners: [r1:eth2, r2:eth3, r3:eth1, r3:eth2, r3:eth3]}
      - entry: {at: r2, group: 239.1.1.1, mode: bidir, out: eth2}
      - entry: {at: r2, group: 238.1.1.1, mode: sparse, out: eth2}
      - entry: {at: r1, group: 232.1.1.1, source: h1, mode: ssm, out: eth1}
      - entry: {at: r3, group: ff15::1:1, mode: bidir, out: eth2}
      - entry: {at: r3, group: ff1e::1, mode: sparse, out: eth2}
      - entry: {at: r1, group: ff3e::8000:1, source: h1, mode: ssm, out: eth3}

  - name: h1 sends to four groups at once, and each family takes its own path from the first packet
    send: {from: h1, group: &any-source [239.1.1.1, 238.1.1.1, ff15::1:1, ff1e::1], count: 50}
    expect:
      - data: {link: r2:eth2, group: 239.1.1.1, count: 50}
      - data: {link: r1:eth3, group: ff15::1:1, count: 50}
      - silence: {link: r2:eth2, group: ff15::1:1}
      - messages: {link: r1:eth1, group: 238.1.1.1, in-order: {type: register, from: r1}}
      - messages: {link: r1:eth3, group: ff1e::1, in-order: {type: register, from: r1}}

  - name: So do the source-specific groups
    send: {from: h1, group: [232.1.1.1, ff3e::8000:1], count: 50}
    expect:
      - data: {link: r2:eth2, group: 232.1.1.1, count: 50}
      - data: {link: r1:eth3, group: ff3e::8000:1, count: 50}

  - name: New sources on h2 reach all four groups
    send: {from: h2, sources: 3, group: *any-source}

  - name: IPv6 loses its short path under IPv4's traffic, which loses nothing
    send:
      from: h1
      group: [239.1.1.1, 238.1.1.1]
      rate: 100
      during:
        - exec: {node: r1, command: ip link set eth3 down}
          wait:
            - rpf: {at: r1, address: 2001:db8:ff::3, interface: eth1}
            - df: {rp: 2001:db8:ff::3, winners: [r1:eth2, r2:eth1, r3:eth1]}
            - entry: {at: r1, group: ff3e::8000:1, source: h1, out: eth1}

  - name: Both families arrive over the same links
    send: {from: h1, group: [239.1.1.1, ff15::1:1], count: 50}
    expect:
      - data: {link: r2:eth2, count: 100}

  - name: The link returns
    exec: {node: r1, command: ip link set eth3 up}
    wait:
      - entry: {at: r1, group: ff3e::8000:1, source: h1, out: eth3}

  - name: h3 leaves an IPv6 group, and stays in IPv4's
    leave: {hosts: h3, group: ff15::1:1}
    wait:
      - no-entry: {group: ff15::1:1}
    expect:
      - entry: {at: r2, group: 239.1.1.1, out: eth2}
