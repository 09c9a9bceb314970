summary: FRR learns its RP from a Phloem bootstrap router, and passes the news on

steps:
  - name: p1 is elected, p3 offers itself through FRR, and all three learn the RP
    timeout: 90s
    wait:
      - bgp: {state: established}
      - bsr: {address: 10.255.0.1}
      - rp: {group: 238.1.1.1, rp: 10.255.0.3, mode: sparse}
      - rpf: {address: 10.2.0.10}
      - rpf: {address: 10.3.0.10}

  - name: h1 and h2 join, and FRR joins toward the RP that it learnt
    join: {hosts: [h1, h2], group: 238.1.1.1}
    wait:
      - messages: {link: f2:eth2, in-order: {type: shared-join, from: f2}}
      - entry: {at: p1, group: 238.1.1.1, out: eth3}
      - entry: {at: f2, group: 238.1.1.1, upstream: eth2, out: [eth1, eth3]}
      - entry: {at: p3, group: 238.1.1.1, out: eth1}

  # A source's first packet goes alone, because FRR can drop what follows it while it sets the source up.
  - name: h3's first packet comes down the shared tree, through FRR
    send: {from: h3, group: 238.1.1.1, count: 1}
    wait:
      - entry: {at: f2, group: 238.1.1.1, source: h3, out: [eth1, eth3]}

  - name: The source tree carries h3's packets
    send: {from: h3, group: 238.1.1.1, rate: 50}

  - name: h3 joins another group
    join: {hosts: h3, group: 238.2.2.2}
    wait:
      - entry: {at: p3, group: 238.2.2.2, out: eth3}

  - name: FRR registers h2's first packet with the RP that it learnt
    send: {from: h2, group: 238.2.2.2, count: 1}
    wait:
      - messages: {link: f2:eth2, in-order: {type: register, from: f2}}
      - entry: {at: f2, group: 238.2.2.2, source: h2, register: join}

  - name: The RP changes to the source tree under traffic, and stops the Registers
    send: {from: h2, group: 238.2.2.2, rate: 20}
    wait:
      - messages: {link: f2:eth2, in-order: [{type: register, from: f2}, {type: register-stop, from: p3}]}
      - entry: {at: f2, group: 238.2.2.2, source: h2, register: prune, out: eth2}

  - name: The source tree carries h2's packets
    send: {from: h2, group: 238.2.2.2, rate: 50}
