"""`twrelay examples` describes each flowgraph, and scripts still get one path a line."""

import yaml
from gnuradio.twrelay import resources


def test_each_example_is_described_in_its_own_words(cli):
    status, paths, descriptions = cli("examples")
    examples = sorted(resources.examples_dir().glob("*.grc"))
    assert (status, paths.splitlines()) == (0, list(map(str, examples)))
    for example, line in zip(examples, descriptions.splitlines(), strict=True):
        flowgraph = yaml.load(example.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        assert line.split() == flowgraph["options"]["parameters"]["description"].split() != []
