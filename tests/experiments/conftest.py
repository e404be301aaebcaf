import sys
from pathlib import Path

# experiments/ is not installed with the package.
sys.path.append(str(Path(__file__).parents[2]))
