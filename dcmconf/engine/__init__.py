"""Writes plans wholly or not at all, on servers that have no transactions. It knows entries, not devices.

    take the lease -> settle what is left in it -> plan -> store the intent -> write the steps -> drop both

Guaranteed among clients that take the lease: one writes at a time; whoever comes next finishes a plan that
was cut off, or takes it back; a request that arrives late changes nothing that has been settled.

Not guaranteed: other LDAP clients take no lease. What they write is never overwritten unseen, but they may
meet a plan halfway. Late requests are refused only by servers that have entryCSN and heed RFC 4528.
"""
