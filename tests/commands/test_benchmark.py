from torchsep.kernels.cpu import median as cpu_median


def test_checks_each_kernel_and_recommends_one(cli):
    run = cli("benchmark", "seconds=1", "repeats=1", "device=cpu", "checks=[clips]")
    assert run.out.count("right") == 2 + 7  # the kernels, and the commands
    assert "Use device=cpu kernels=" in run.out


def test_a_kernel_with_a_wrong_answer_is_not_recommended(cli, monkeypatch):
    monkeypatch.setattr(cpu_median, "sliding_median", lambda x, size, dim: x)
    run = cli("benchmark", "seconds=1", "repeats=1", "device=cpu", "checks=[]", status=1)
    assert "wrong HPSS" in run.out
    assert "Use device=cpu kernels=torch" in run.out
