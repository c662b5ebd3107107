import pytest

from sievestream.model.deployment import Web, split_link
from sievestream.model.errors import UsageError


def test_a_label_may_have_spaces_and_a_url_may_have_a_query():
    link = Web(link="All stories=https://example.org/?a=b").link
    assert split_link(link) == ("All stories", "https://example.org/?a=b")


@pytest.mark.parametrize(
    "link", ["http://example.org", " =http://example.org", "a=javascript:alert(1)", "a=http://"]
)
def test_a_link_needs_a_label_and_a_web_address(link):
    with pytest.raises(UsageError, match="LABEL=URL"):
        Web.checked({"link": link}, flags=True)
