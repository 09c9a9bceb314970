summary: Two VRFs with the same addresses, groups and AS numbers, of which neither hears the other

steps:
  - name: In red, BGP converges and every link elects its designated forwarder
    vrf: red
    timeout: 60s
    wait:
      - bgp: {state: established}
      - rpf: {at: r2, address: 10.1.0.10, interface: eth1}
      - rpf: {at: r2, address: 2001:db8:1::10, interface: eth1}
      - df: {rp: 10.255.0.2, winners: [r1:eth3, r2:eth1, r2:eth3]}
      - df: {rp: 2001:db8:ff::2, winners: [r1:eth3, r2:eth1, r2:eth3]}

  - name: So it does in blue, over the other link
    vrf: blue
    wait:
      - bgp: {state: established}
      - rpf: {at: r2, address: 10.1.0.10, interface: eth2}
      - rpf: {at: r2, address: 2001:db8:1::10, interface: eth2}
      - df: {rp: 10.255.0.2, winners: [r1:eth4, r2:eth2, r2:eth4]}
      - df: {rp: 2001:db8:ff::2, winners: [r1:eth4, r2:eth2, r2:eth4]}

  - join: {hosts: red-member, group: 238.1.1.1}
    vrf: red
    wait:
      - entry: {at: r2, group: 238.1.1.1, out: eth3}
  - join: {hosts: red-member, group: ff18::1:1}
    vrf: red
    wait:
      - entry: {at: r2, group: ff18::1:1, out: eth3}

  - name: Red's reports have made no state in blue
    vrf: blue
    expect:
      - no-entry: {group: 238.1.1.1}
      - no-entry: {group: ff18::1:1}

  - join: {hosts: blue-member, group: 238.1.1.1}
    vrf: blue
    wait:
      - entry: {at: r2, group: 238.1.1.1, out: eth4}
  - join: {hosts: blue-member, group: ff18::1:1}
    vrf: blue
    wait:
      - entry: {at: r2, group: ff18::1:1, out: eth4}
  - join: {hosts: [red-member, blue-member], group: 239.1.1.1}
  - join: {hosts: [red-member, blue-member], group: ff15::1:1}
    vrf: red
    wait:
      - entry: {at: r2, group: 239.1.1.1, out: eth3}
      - entry: {at: r2, group: ff15::1:1, out: eth3}

  - name: Red's packets and Registers reach red's member alone
    vrf: red
    send: {from: red-source, group: &groups [238.1.1.1, 239.1.1.1, ff18::1:1, ff15::1:1], to: red-member, rate: 50}
    expect:
      - messages: {link: r1:eth1, group: 238.1.1.1, in-order: [{type: register, from: r1}]}
      - messages: {link: r1:eth1, group: ff18::1:1, in-order: [{type: register, from: r1}]}
      - no-messages: {link: r1:eth2, types: [register, register-stop]}
      - silence: {link: r1:eth2}
      - silence: {link: r2:eth4}

  - name: They have made no state in blue
    vrf: blue
    wait:
      - entry: {at: r2, group: 239.1.1.1, out: eth4}
      - entry: {at: r2, group: ff15::1:1, out: eth4}
    expect:
      - no-entry: {group: 238.1.1.1, source: blue-source}
      - no-entry: {group: ff18::1:1, source: blue-source}

  - name: Blue's, from the same addresses, reach blue's member alone
    vrf: blue
    send: {from: blue-source, group: *groups, to: blue-member, rate: 50}
    expect:
      - messages: {link: r1:eth2, group: 238.1.1.1, in-order: [{type: register, from: r1}]}
      - messages: {link: r1:eth2, group: ff18::1:1, in-order: [{type: register, from: r1}]}
      - no-messages: {link: r1:eth1, types: [register, register-stop]}
      - silence: {link: r1:eth1}
      - silence: {link: r2:eth3}

  - name: Red loses no packet while blue's link between the routers is cut
    vrf: red
    send:
      from: red-source
      group: *groups
      to: red-member
      rate: 20
      during:
        - exec: {node: r1, command: ip link set eth2 down}
          vrf: blue
          wait:
            - bgp: {at: r1, state: down}

  - name: Blue's packets do not take red's link instead
    vrf: blue
    send: {from: blue-source, group: *groups, to: [], rate: 50}
    expect:
      - no-messages: {link: r1:eth1, types: register, group: 238.1.1.1}
      - silence: {link: r1:eth1}
      - silence: {link: r2:eth3}
