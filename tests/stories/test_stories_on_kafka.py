from made_up_stories import posts_about
from summarising import summary_of


def test_the_stories_of_a_topic_are_those_of_a_file_through_kills(stack, apache):
    options = ["--objective", "stories", "--sample", 300, "--k", 3]
    posts = posts_about(ferry=2000, bridge=1200, comet=800)
    stack.create("source.wire", partitions=3)
    stack.send("source.wire", *posts[:1500])
    node = stack.run("all", *options)
    stack.summary(seen=1500)
    stack.send("source.wire", *posts[1500:3000])
    node.kill()
    stack.run("all", *options, data="elsewhere")
    stack.send("source.wire", *posts[3000:])
    whole = summary_of(posts, objective="stories", sample=300, k=3)
    sizes = [pick["similar"] for pick in stack.summary(seen=4000)["items"]]
    assert sizes == [pick.similar for pick in whole.items]
