from epf_pipeline.chain.repair import repair_lake
from epf_pipeline.cli.options import LakePath
from epf_pipeline.cli.output import say
from epf_pipeline.errors import LakeError
from epf_pipeline.lake.lake import Lake


def command(lake: LakePath = None) -> None:
    """Check every file of the lake, mend what is damaged, and rebuild the warehouse. It refits nothing."""
    result = repair_lake(Lake.open(lake, create=False))
    say("\n".join([*result.mended, "The warehouse is rebuilt."]))
    if result.problems:
        raise LakeError("\n".join(result.problems))
