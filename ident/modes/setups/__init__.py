"""Several recordings of one structure, in one result. Start at `merge.analyse_setups`.

A *set-up* is one recording, with its own forcing, noise and choice of sensors. Each is analysed
alone, and the posteriors are then combined: `matching` finds which modes are the same, `pooling`
combines their poles, `joining` their shapes, and `missed` fills in where a set-up did not find one.
`reading` names the sensors beforehand, and `placing` puts the result on its geometry afterwards.
"""
