from .cpc_removal import cpc_removal
from .exhaustive import exhaustive, exhaustive_search
from .greedy import greedy
from .local_search import local_search
from .max_links import max_links, max_links_search
