summary: One IPv6 BSR for the domain and another for a site, whose groups stay inside it

steps:
  - name: r3 is elected for the domain and r1 for the site, and each announces its RP
    wait:
      - bsr: {address: 2001:db8:ff::3}
      - bsr: {at: &site [r1, r2], zone: ff05::/16, address: 2001:db8:ff::1}
      - rp: {group: ff1e::1, rp: 2001:db8:ff::2, mode: sparse}
      - rp: {at: *site, group: ff15::1:1, rp: 2001:db8:ff::1, mode: bidir}
      - df: {rp: 2001:db8:ff::1, winners: [r1:eth1, r1:eth2, r2:eth3]}

  - name: All three hosts join a group of the site
    join: {hosts: [h1, h2, h3], group: ff15::1:1}
    wait:
      - entry: {at: r1, group: ff15::1:1, mode: bidir, out: [eth1, eth2]}
      - member: {at: r3, interface: eth2, group: ff15::1:1}

  - name: h1 and h2 hear each other, and r3 knows nothing of the group
    send: {from: [h1, h2], group: ff15::1:1, to: [h1, h2]}
    expect:
      - silence: {link: r3:eth1}
      - no-entry: {at: r3, group: ff15::1:1}

  - name: h1 and h2 join a global group
    join: {hosts: [h1, h2], group: ff1e::1}
    wait:
      - entry: {at: r2, group: ff1e::1, mode: sparse, out: [eth1, eth3]}

  - name: It enters the site, from the first packet
    send: {from: h3, group: ff1e::1, count: 50}
    expect:
      - messages: {link: r3:eth1, in-order: {type: register, from: r3}}

  - name: The domain's BSR stops under traffic, and r1 takes over with no loss
    send:
      from: h2
      group: ff1e::1
      rate: 100
      during:
        - stop: r3
          wait:
            - bsr: {at: *site, address: 2001:db8:ff::1}
    expect:
      - rp: {at: *site, group: ff1e::1, rp: 2001:db8:ff::2, mode: sparse}
      - rp: {at: *site, group: ff15::1:1, rp: 2001:db8:ff::1, mode: bidir}
